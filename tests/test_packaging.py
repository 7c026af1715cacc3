import sys
import zipfile

from spark_npmle._version import code_digest

from support import ROOT, run


def test_the_wheel_is_typed_has_every_module_and_installs_the_command(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
        scripts = archive.read(next(name for name in names if name.endswith("entry_points.txt")))
    sources = {str(path.relative_to(ROOT / "src")) for path in (ROOT / "src").rglob("*.py")}
    assert sources | {"spark_npmle/py.typed"} <= names
    assert b"spark-npmle = spark_npmle.cli:run" in scripts


def test_the_digest_of_the_code_is_the_same_in_the_wheel_and_changes_with_an_edit(wheel, tmp_path):
    def digest(path):
        script = "from spark_npmle._version import *; print(code_digest())"
        return run(sys.executable, "-c", script, PYTHONPATH=path).stdout.strip()

    zipfile.ZipFile(wheel).extractall(tmp_path)
    assert digest(wheel) == digest(tmp_path) == code_digest()
    with (tmp_path / "spark_npmle/kinds/plain/_kind.py").open("a") as file:
        file.write("# Edited.\n")
    assert digest(tmp_path) not in ("", code_digest())
