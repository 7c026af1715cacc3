import zipfile

from support import ROOT


def test_the_wheel_is_typed_has_every_module_and_installs_the_command(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
        scripts = archive.read(next(name for name in names if name.endswith("entry_points.txt")))
    sources = {str(path.relative_to(ROOT / "src")) for path in (ROOT / "src").rglob("*.py")}
    assert sources | {"spark_npmle/py.typed"} <= names
    assert b"spark-npmle = spark_npmle.cli:run" in scripts
