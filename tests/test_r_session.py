import importlib
import subprocess

import pytest

module = importlib.import_module("r_parity.session")


@pytest.mark.parametrize(
    ("said", "advice"),
    [
        ("R version 4.2.2 Patched (2022-11-10 r83330)", 'For R 4.2, run: pip install "rpy2==3.5.17"'),
        ("R version 4.4.3 (2025-02-28)", 'For R 4.4, run: pip install "rpy2==3.5.17"'),
        ("R version 4.5.0 (2025-04-11)", 'For R 4.5, run: pip install "rpy2>=3.6.7"'),
        ("R version 4.10.0", 'For R 4.10, run: pip install "rpy2>=3.6.7"'),
        ("R Under development (unstable)", 'For R 4.5 or later, run: pip install "rpy2>=3.6.7". For an older R'),
    ],
)
def test_the_error_names_the_rpy2_for_this_r(said, advice, monkeypatch):
    monkeypatch.setenv("R_HOME", "anywhere")
    monkeypatch.setattr(subprocess, "run", lambda command, **options: subprocess.CompletedProcess(command, 0, said, ""))
    monkeypatch.setattr(module, "RSession", None)
    with pytest.raises(module.RUnavailableError) as caught:
        module.session.__wrapped__()
    assert advice in str(caught.value)
