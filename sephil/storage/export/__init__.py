"""Write a recording in other people's formats. Each exporter returns the files that it made."""

from sephil.storage.export.brainvision import export_brainvision
from sephil.storage.export.edf import export_edf
from sephil.storage.export.results import export_csv

EXPORTERS = {".csv": export_csv, ".vhdr": export_brainvision, ".edf": export_edf}
