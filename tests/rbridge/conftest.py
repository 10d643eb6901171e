import pytest

from mebridge.rbridge import installation


@pytest.fixture(scope="module", params=["rpy2", "rscript"])
def bridge(request):
    """Runs a test on each route. Forcing one keeps the other from hiding its faults."""
    if request.param == "rpy2" and not installation.rpy2_versions():
        pytest.skip("rpy2 is not installed")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("MEBRIDGE_R_BRIDGE", request.param)
        yield request.param
