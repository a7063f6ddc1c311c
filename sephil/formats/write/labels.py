"""Channel labels that another format will take."""


def unique_labels(labels: list[str], longest: int) -> list[str]:
    """Cut to a format's length, and numbered where that leaves two alike."""
    cut = [label[:longest] for label in labels]
    return [
        label if label and cut.count(label) == 1 else f"{label[: longest - 5]}#{number}"
        for number, label in enumerate(cut, 1)
    ]
