import errno

import pytest

from napari_mart import InputError
from napari_mart.io.atomic import atomic_write, check_output


def write(path, text, failure=None, overwrite=False):
    with atomic_write(path, overwrite=overwrite) as draft:
        draft.write_text(text)
        if failure:
            raise failure


def test_replaces_only_when_asked(tmp_path):
    path = tmp_path / "out.txt"
    write(path, "first")
    with pytest.raises(InputError, match="overwrite"):
        write(path, "second")
    assert path.read_text() == "first"
    write(path, "second", overwrite=True)
    assert path.read_text() == "second"
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "disk full")])
def test_a_failed_write_leaves_no_trace(tmp_path, failure):
    old = tmp_path / "old.txt"
    old.write_text("kept")
    for path in (old, tmp_path / "new.txt"):
        with pytest.raises(type(failure)):
            write(path, "half", failure, overwrite=True)
    assert list(tmp_path.iterdir()) == [old]
    assert old.read_text() == "kept"


def test_keeps_a_file_that_appears_during_the_write(tmp_path):
    path = tmp_path / "out.txt"

    def race():
        with atomic_write(path) as draft:
            draft.write_text("ours")
            path.write_text("theirs")

    with pytest.raises(InputError, match="exists"):
        race()
    assert path.read_text() == "theirs"


def test_replaces_a_zarr_store_but_no_other_folder(tmp_path):
    store = tmp_path / "volume.zarr"
    store.mkdir()
    (store / "notes.txt").touch()
    with pytest.raises(InputError, match="folder"):
        check_output(store, overwrite=True)
    (store / "zarr.json").touch()
    with atomic_write(store, overwrite=True) as draft:
        draft.mkdir()
        (draft / "new").touch()
    assert [path.name for path in store.iterdir()] == ["new"]


def test_check_names_a_missing_folder_and_the_suffixes(tmp_path):
    with pytest.raises(InputError, match="nowhere does not exist"):
        check_output(tmp_path / "nowhere" / "out.tif")
    with pytest.raises(InputError, match=r"\.tif, \.npy"):
        check_output(tmp_path / "out.jpg", suffixes=(".tif", ".npy"))
