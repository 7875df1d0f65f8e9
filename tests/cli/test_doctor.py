import json


def test_what_does_not_load_is_named_with_its_fix(m4mr, monkeypatch, tmp_path):
    for broken in ("ryu", "torch"):
        (tmp_path / f"{broken}.py").write_text(f"raise ImportError('{broken} is broken')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setattr("shutil.which", lambda *_, **__: None)
    result = m4mr("doctor", "--json")
    findings = json.loads(result.out)
    assert result.code == 1
    assert findings["routing"] == findings["dashboard"] == []
    assert findings["ryu-manager"] == ["ImportError: ryu is broken. Run `m4mr install-ryu`."]
    assert "torch is broken" in findings["training"][0]
    assert "apt-get install" in findings["lab"][0]
