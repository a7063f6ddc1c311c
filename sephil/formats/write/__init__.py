"""Write a recording in other people's formats. Each exporter returns the files that it made."""

from sephil.formats.write.brainvision import export_brainvision
from sephil.formats.write.edf import export_edf
from sephil.formats.write.results import export_csv

EXPORTERS = {".csv": export_csv, ".vhdr": export_brainvision, ".edf": export_edf}
