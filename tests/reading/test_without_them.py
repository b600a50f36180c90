import sys

import pytest

import hdsym as hd


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_a_missing_framework_names_its_extra(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=rf"hdsym\[{name}\]"):
        getattr(hd, f"verify_{name}")(abs)
