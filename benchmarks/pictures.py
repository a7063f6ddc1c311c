"""Draw the manual's pictures into docs/pictures."""

import subprocess
from pathlib import Path

import sephil
from benchmarks import clinic, output
from benchmarks.browser import chromium, viewing
from benchmarks.caps import make_head, simulated_cap
from benchmarks.processes import SEPHIL, command, scratch_folder
from benchmarks.scenes import TIME_MS

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
SEED = 1


def beside_the_average() -> None:
    cap = simulated_cap(SEED)
    figure, axes = output.new_figure(1, 2)
    for plot, sweeps in zip(axes, (20, 200)):
        scene = make_head(cap, SEED, sweeps, "five")
        estimate, time_ms = scene.given_to(sephil.extract), TIME_MS[scene.window]
        plot.plot(time_ms, clinic.average(scene), color="tab:orange", label="a clinic's average")
        plot.fill_between(estimate.time_ms, *estimate.band_uv, alpha=0.2, linewidth=0)
        plot.plot(time_ms, scene.scored(estimate), linewidth=2, label="sephil, with its 95% band")
        plot.plot(time_ms, scene.truth[scene.window], "k--", linewidth=1, label="the true response")
        plot.set(title=f"The same {sweeps} sweeps", xlabel="ms", ylabel="µV")
        plot.set(xlim=time_ms[[0, -1]], ylim=(-4, 5))
    axes[-1].legend(frameon=False)
    figure.savefig(PICTURES / "auto.png", dpi=90)


def report_page() -> None:
    """It needs pdftoppm, from Poppler."""
    with scratch_folder() as folder:
        demo = "demo --scenario two-limbs --speed max --subject S01 --out case.h5"
        for line in (demo, "report case.h5 --negative-up --out case.pdf"):
            subprocess.run([*SEPHIL, *line.split()], cwd=folder, check=True, capture_output=True)
        first_page = ["pdftoppm", "-png", "-r", "100", "-singlefile", folder / "case.pdf"]
        subprocess.run([*first_page, PICTURES / "report"], check=True)


def live_view() -> None:
    with scratch_folder() as folder, chromium(1600, 940) as browser:
        path = folder / "case.h5"
        with command("demo", "--scenario", "four-limbs", "--subject", "S01", "--out", path) as run:
            next(line for line in run.stdout if "baseline" in line)
            with viewing(path) as (_, address):
                browser.get(address)
                next(line for line in run.stdout if line.startswith("1:25"))
                browser.save_screenshot(PICTURES / "view.png")


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    beside_the_average()
    report_page()
    live_view()
