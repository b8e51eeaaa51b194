from .reporting import report as report
from .results import Results as Results
from .results import load as load
from .runner import run as run
