from rs_jax.reports.plotted_run import run as run
from rs_jax.reports.reporting import report as report
from rs_jax.reports.single import figure as figure
from rs_jax.reports.single import table as table
from rs_jax.sweeps.results import Results as Results
from rs_jax.sweeps.results import load as load
