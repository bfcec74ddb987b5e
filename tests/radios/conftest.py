import itertools
import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers_usrp import install


@pytest.fixture(scope="session")
def soapy(tmp_path_factory):
    """Makes device arguments for mock_radio.cc, which is then SoapySDR's only driver, in children too."""
    root = tmp_path_factory.mktemp("soapy")
    # For good: SoapySDR reads its path once, and nothing later may find a real driver.
    os.environ["SOAPY_SDR_ROOT"] = os.environ["SOAPY_SDR_PLUGIN_PATH"] = str(root)
    library = pytest.importorskip("SoapySDR")
    if Path(sys.base_prefix, "conda-meta").is_dir():
        pytest.skip(
            "conda-forge's SoapySDR always searches a folder of its own, which might hold a real driver"
        )
    flags = subprocess.run(["pkg-config", "--cflags", "--libs", "SoapySDR"], capture_output=True, text=True)
    if flags.returncode:
        pytest.skip("SoapySDR's headers are not installed")
    module, source = root / "libmock_radio.so", Path(__file__).with_name("mock_radio.cc")
    compiler = shlex.split(os.environ.get("CXX", "c++"))
    options = ["-std=c++17", "-shared", "-fPIC", "-o", module]
    subprocess.run([*compiler, *options, source, *shlex.split(flags.stdout)], check=True)
    assert all(path.startswith(str(root)) for path in library.listSearchPaths())
    assert list(library.listModules()) == [str(module)]
    serials = itertools.count()

    def arguments(**keys):
        keys = {"driver": "mock_radio", "serial": next(serials), **keys}
        return ",".join(f"{key}={value}" for key, value in keys.items())

    return arguments


@pytest.fixture
def usrps(monkeypatch):
    """Puts the stand-in in the place of gr-uhd's source and sink."""
    pytest.importorskip("gnuradio.uhd")
    install(monkeypatch.setattr)
