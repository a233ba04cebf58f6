"""What drawing a fit's figures has to import."""

import subprocess
import sys


def test_the_plots_do_not_import_scipy_stats():
    """It takes as long to import as matplotlib does."""
    script = "import sys, cooltrack_retrieval.plots; assert 'scipy.stats' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
