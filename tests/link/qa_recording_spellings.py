# SPDX-License-Identifier: GPL-3.0-or-later
"""The same recording in another order of storage, or under a name in other letters."""

import zipfile

import numpy as np
import pytest
from recordings import SIGNAL, as_sc16, read, write

ROWS = np.array([SIGNAL.real, SIGNAL.imag])
LAYOUTS = {
    "columns by a transpose": ROWS.T,
    "rows": ROWS,
    "rows by a transpose": np.ascontiguousarray(ROWS.T).T,
    "big-endian doubles": ROWS.astype(">f8").T,
    "a batch of one": ROWS[None],
    "a complex column": np.asfortranarray(SIGNAL[:, None]),
    "fields": SIGNAL.view([("re", "f4"), ("im", "f4")]),
}


@pytest.mark.parametrize("save", [np.save, np.savez], ids=["npy", "npz"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_of_an_array_gives_the_same_samples(tmp_path, layout, save):
    with open(tmp_path / "a", "wb") as file:
        save(file, LAYOUTS[layout])
    assert np.array_equal(read(tmp_path / "a"), SIGNAL)


def test_columns_that_are_cut_off_give_the_samples_that_have_both_parts(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(as_sc16(SIGNAL).reshape(-1, 2)))
    (tmp_path / "a.npy").write_bytes((tmp_path / "a.npy").read_bytes()[:-21])
    np.testing.assert_allclose(read(tmp_path / "a.npy"), SIGNAL[:-11], atol=3e-5)


@pytest.mark.parametrize(
    "name", ["B.SIGMF-META", "B.SIGMF-DATA", "b.SigMF-meta", "B.SIGMF", "B.NPY", "B.Mat", "B.WAV"]
)
def test_a_recording_opens_by_the_name_that_it_was_given(tmp_path, name):
    assert np.array_equal(read(write(tmp_path / name)), SIGNAL)
    for written in tmp_path.iterdir():
        assert np.array_equal(read(written), SIGNAL)


@pytest.mark.parametrize(
    "names", [("a.SIGMF-META", "a.sigmf-data"), ("A.SIGMF-META", "A.SIGMF-DATA")]
)
def test_the_files_of_a_pair_may_differ_in_case_also_in_an_archive(tmp_path, names):
    write(tmp_path / "b.sigmf-meta")
    with zipfile.ZipFile(tmp_path / "A.ZIP", "w") as archive:
        for suffix, name in zip(("meta", "data"), names, strict=True):
            archive.write((tmp_path / f"b.sigmf-{suffix}").rename(tmp_path / name), name)
    for name in (*names, "A.ZIP"):
        assert np.array_equal(read(tmp_path / name), SIGNAL)
