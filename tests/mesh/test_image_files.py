"""Each kind of image file must give back the array that was saved in it."""

import gzip
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import tifffile
from PIL import Image
from support import outside

from app.mesh.image.read import read_image
from app.mesh.load import is_image, load_mesh
from app.runtime.errors import InputError
from app.settings.images import ImageOptions, number_type

GREY = np.random.default_rng(0).integers(0, 60_000, (11, 6, 7)).astype(np.uint16)
PORES = GREY > 40_000
BYTES = PORES.astype(np.uint8) * 255


def tiff(path, values, **options):
    tifffile.imwrite(path, values, **{"photometric": "minisblack"} | options)
    return path


def imagej(path, values, axes="ZYX", resolution=None, **stated):
    tifffile.imwrite(
        path, values, imagej=True, resolution=resolution, metadata={"axes": axes} | stated
    )
    return path


def meta(path, data, **keys):
    keys = {"NDims": 3, "DimSize": "7 6 11", "ElementType": "MET_USHORT"} | keys
    keys["ElementDataFile"] = "LOCAL" if path.suffix == ".mha" else "my voxels.raw"
    header = "".join(f"{key} = {value}\r\n" for key, value in keys.items()).encode()
    path.write_bytes(header + data * (path.suffix == ".mha"))
    if path.suffix == ".mhd":
        path.with_name("my voxels.raw").write_bytes(data)
    return path


def slices(folder, suffix, save):
    folder.mkdir()
    for k, plane in enumerate(GREY):
        save(folder / f"scan2_{k + 5}{suffix}", plane)
    for other in (f"._scan2_5{suffix}", "scan.log"):
        (folder / other).write_text("no slice")
    return folder


def page_by_page(path):
    for plane in GREY:
        tifffile.imwrite(path, plane, append=True)
    return path


def with_thumbnail(path):
    tiff(path, GREY, metadata=None)
    return tiff(path, GREY[0, :2, :2], append=True, subfiletype=1, metadata=None)


def written(path, save):
    save(path)
    return path


def packed(path, how):
    if how == "gz":
        for file in [*path.iterdir()] if path.is_dir() else [path]:
            file.with_name(f"{file.name}.gz").write_bytes(gzip.compress(file.read_bytes()))
            file.unlink()
        return path if path.is_dir() else path.with_name(f"{path.name}.gz")
    files = [file for file in path.parent.rglob("*") if file.is_file()]
    with zipfile.ZipFile(path.with_name("all.ZIP"), "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, f"sample/{file.relative_to(path.parent)}")
            file.unlink()
        archive.writestr("__MACOSX/._sample", "")
    return path.with_name("all.ZIP")


SAVERS = {
    "npy": lambda d: written(d / "a.npy", lambda p: np.save(p, GREY)),
    "fortran": lambda d: written(d / "a.npy", lambda p: np.save(p, np.asfortranarray(GREY))),
    "raw": lambda d: written(d / "a.raw", GREY.astype(">u2").tofile),
    "raw dat": lambda d: written(d / "a.dat", GREY.astype(">u2").tofile),
    "raw slices": lambda d: slices(d / "s", ".raw", lambda p, a: a.astype(">u2").tofile(p)),
    "tiff": lambda d: tiff(d / "a.tif", GREY),
    "big": lambda d: tiff(d / "a.tif", GREY, bigtiff=True, byteorder=">"),
    "lzw": lambda d: tiff(d / "a.tif", GREY, compression="lzw", predictor=True),
    "tiles": lambda d: tiff(d / "a.tif", GREY, tile=(16, 16, 16), volumetric=True),
    "turned": lambda d: tiff(d / "a.tif", GREY, extratags=[(274, "H", 1, 6, False)]),
    "one header": lambda d: tiff(d / "a.tif", GREY, imagej=True, truncate=True),
    "ome": lambda d: tiff(d / "a.ome.tif", GREY, metadata={"axes": "ZYX"}),
    "pages": lambda d: page_by_page(d / "a.tif"),
    "thumbnail": lambda d: with_thumbnail(d / "a.tif"),
    "mhd": lambda d: meta(d / "a.mhd", b"skip" + GREY.tobytes(), HeaderSize=-1),
    "mha": lambda d: meta(d / "a.mha", GREY.astype(">u2").tobytes(), ElementByteOrderMSB=True),
    "zlib": lambda d: meta(d / "a.mha", zlib.compress(GREY.tobytes()), CompressedData=True),
    "tiff slices": lambda d: slices(d / "s", ".TIF", tiff),
    "png slices": lambda d: slices(d / "s", ".png", lambda p, a: Image.fromarray(a).save(p)),
}


@pytest.mark.parametrize("how", [None, "gz", "zip"])
@pytest.mark.parametrize("kind", SAVERS)
def test_a_file_gives_its_array_and_any_crop_of_it(kind, how, tmp_path):
    path = SAVERS[kind](tmp_path)
    path = packed(path, how) if how else path
    layout = {"shape": (7, 6, 11), "type": number_type("uint16be")} if "raw" in kind else {}
    assert is_image(path, ImageOptions(**layout))
    image = read_image(path, ImageOptions(threshold=40_000, **layout))
    assert np.array_equal(image.grey, GREY.T) and np.array_equal(image.fluid, PORES.T)
    random = np.random.default_rng(len(kind))
    ends = [sorted(random.choice(size + 1, 2, replace=False)) for size in (7, 6, 11)]
    part = read_image(path, ImageOptions(threshold=-1, crop=tuple(np.ravel(ends)), **layout))
    assert np.array_equal(part.grey, GREY.T[tuple(slice(*pair) for pair in ends)])


@pytest.mark.parametrize("photometric", ["miniswhite", "minisblack"])
@pytest.mark.parametrize("dtype", ["?", "u1", "u2", "i8", "f2", "f8"])
def test_a_tiff_gives_its_stored_values(dtype, photometric, tmp_path):
    path = tiff(tmp_path / "a.tif", PORES.astype(dtype), photometric=photometric)
    assert np.array_equal(read_image(path).fluid, PORES.T)


def test_an_inverted_mask_of_imagej_has_white_pores_unless_the_value_is_given(tmp_path):
    note = "ImageJ=1.51d\nimages=11\nslices=11\n"
    path = tiff(
        tmp_path / "a.tif", BYTES, photometric="miniswhite", description=note, metadata=None
    )
    image = read_image(path)
    assert np.array_equal(image.fluid, ~PORES.T) and "-image_fluid 255" in image.notes[-1]
    assert np.array_equal(read_image(path, ImageOptions(fluid=(255,))).fluid, PORES.T)


@pytest.mark.parametrize("mode", ["1", "L", "P", "RGB", "RGBA"])
def test_a_png_in_black_and_white_has_white_pores(mode, tmp_path, monkeypatch):
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 4)
    picture = Image.fromarray(BYTES[0]).convert(mode)
    if mode == "P":
        picture = Image.fromarray((~PORES[0]).astype(np.uint8))
        picture.putpalette([255] * 3 + [0] * 3)
    picture.save(tmp_path / "a.png")
    assert np.array_equal(read_image(tmp_path / "a.png").fluid, PORES[0].T)


@pytest.mark.parametrize("invert", [False, True])
def test_the_fluid_is_chosen_by_value_by_threshold_or_as_what_is_not_zero(invert):
    values = GREY % 4
    for array, options, fluid in (
        (values, {"fluid": (0,)}, values == 0),
        (values, {"fluid": (3, 1, 3)}, values % 2 == 1),
        (values, {"threshold": 0}, values > 0),
        (BYTES, {}, PORES),
    ):
        image = read_image(array, ImageOptions(invert=invert, **options))
        assert np.array_equal(image.fluid, (fluid != invert).T)
        assert f"fills {(fluid != invert).mean():.4g}" in image.notes[0]
        assert not image.fluid.flags.writeable


def test_a_crop_does_not_open_the_other_slices(tmp_path):
    folder = slices(tmp_path / "s", ".tif", tiff)
    (folder / "scan2_15.tif").write_text("spoilt")
    image = read_image(folder, ImageOptions(threshold=0, crop=(0, 7, 0, 6, 2, 10)))
    assert np.array_equal(image.grey, GREY[2:10].T)
    with pytest.raises(InputError, match="scan2_15.tif: .*damaged"):
        read_image(folder, ImageOptions(threshold=0))


def test_a_folder_tells_of_missing_stray_and_unlike_slices(tmp_path):
    folder, grey = slices(tmp_path / "s", ".tif", tiff), ImageOptions(threshold=0)
    (folder / "scan2_9.tif").unlink()
    assert "warning: scan2_10.tif follows scan2_8.tif" in read_image(folder, grey).notes[-1]
    for name, words in (
        ("scan2_9.tif", "6 x 7 voxels of uint16, unlike scan2_5.tif"),
        ("scan2_08.tif", "the same number"),
        ("preview.tif", "preview.tif is not named like"),
    ):
        tiff(folder / name, GREY[0].T)
        with pytest.raises(InputError, match=words):
            read_image(folder, grey)
    (folder / "constant").mkdir()
    assert not is_image(folder)


@pytest.mark.parametrize(
    ("save", "options", "words"),
    [
        (lambda d: imagej(d / "a.tif", np.stack([BYTES] * 2, 1), "ZCYX"), {}, "11 slices and 2 ch"),
        (lambda d: imagej(d / "a.tif", np.stack([BYTES] * 2), "TZYX"), {}, "2 times and 11 sl"),
        (lambda d: imagej(d / "a.tif", BYTES[:2], "CYX"), {}, "2 channels"),
        (lambda d: tiff(d / "a.tif", BYTES[..., :3], photometric="rgb"), {}, "in colour"),
        (lambda d: tiff(tiff(d / "a.tif", BYTES), BYTES[0].T, append=True), {}, "page 12 differs"),
        (lambda d: written(d / "a.png", Image.fromarray(BYTES[..., :3]).save), {}, "in colour"),
        (lambda d: written(d / "a.raw", BYTES[:6, :, :6].tofile), {}, "-image_shape 6,6,6"),
        (SAVERS["raw"], {"shape": (7, 6, 11)}, "924 bytes, but .* take 462"),
        (lambda d: meta(d / "a.mha", GREY.tobytes(), ElementType="MET_UCHAR"), {}, "need 462"),
        (lambda d: meta(d / "a.mha", b"", DimSize="99999 99999 99999"), {}, "free memory"),
        (SAVERS["npy"], {}, "not segmented.*-image_threshold"),
        (SAVERS["npy"], {"threshold": 1e6}, "no fluid.*among values from"),
        (SAVERS["npy"], {"threshold": 1, "fluid": (1,)}, "keep one"),
        (SAVERS["npy"], {"crop": (0, 8, 0, 1, 0, 1)}, "whole image is 0,7,0,6,0,11"),
        (SAVERS["npy"], {"crop": (0, 1, 0, 1)}, "whole image is 0,7,0,6,0,11"),
        (lambda d: written(d / "a.bin", GREY.tofile), {}, r"\.npy, \.tif, .*-image_shape"),
    ],
)
def test_a_refusal_names_its_cause(save, options, words, tmp_path):
    with pytest.raises(InputError, match=words):
        load_mesh(save(tmp_path), image=ImageOptions(**options))


@pytest.mark.parametrize("kind", ["tiff", "lzw", "one header", "pages", "mha", "zlib", "fortran"])
def test_a_file_cut_short_is_refused_or_whole(kind, tmp_path):
    path, refusals = SAVERS[kind](tmp_path), 0
    whole = path.read_bytes()
    for size in (sizes := range(0, len(whole), 23)):
        path.write_bytes(whole[:size])
        try:
            assert np.array_equal(read_image(path, ImageOptions(threshold=0)).grey, GREY.T)
        except InputError:
            refusals += 1
    assert refusals > 0.9 * len(sizes)


def test_a_header_beyond_the_memory_is_refused_unread_and_a_crop_of_it_is_read(tmp_path):
    path, shape = tmp_path / "a.raw", (20_000, 20_000, 2500)
    with path.open("wb") as file:  # a sparse file
        file.write(b"\1\0\1")
        file.truncate(np.prod(shape))
    with pytest.raises(InputError, match="1,000,000,000,000 voxels.*-image_crop"):
        load_mesh(path, image=ImageOptions(shape=shape))
    image = read_image(path, ImageOptions(shape=shape, crop=(0, 3, 0, 1, 0, 1)))
    assert image.fluid.ravel().tolist() == [True, False, True]
    path.unlink()


def test_reading_takes_about_a_byte_for_a_voxel(tmp_path):
    path = packed(tiff(tmp_path / "a.tif", np.ones((200, 200, 200), np.uint16)), "zip")
    tracemalloc.start()
    size, peak = read_image(path).fluid.size, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert size < peak < 1.3 * size


@pytest.mark.parametrize(
    "save",
    [
        lambda d: imagej(d / "a.tif", BYTES, resolution=(2, 1), spacing=4, unit="micron"),
        lambda d: tiff(
            d / "a.ome.tif",
            BYTES,
            metadata={"axes": "ZYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 1, "PhysicalSizeZ": 4},
        ),
        lambda d: meta(d / "a.mha", BYTES.astype("<u2").tobytes(), ElementSpacing="5e-7 1e-6 4e-6"),
    ],
)
def test_a_stated_voxel_size_is_offered_until_it_is_used(save, tmp_path):
    image = read_image(save(tmp_path))
    for scale in (1, 1e-6):
        (note,) = image.scale_notes(scale)
        assert note.startswith("warning: ") and "-mesh_scale 5e-07,1e-06,4e-06" in note
    assert image.scale_notes((5e-7, 1e-6, 4e-6)) == []


def test_cubes_of_another_size_get_a_note_in_voxels_and_else_a_warning(tmp_path):
    path = imagej(tmp_path / "a.tif", BYTES, resolution=(0.4, 0.4), spacing=2.5, unit="um")
    image = read_image(path)
    assert image.scale_notes(1)[0].startswith("the file states")
    assert image.scale_notes(3e-6)[0].startswith("warning: ")
    assert image.scale_notes(1)[0].endswith("-mesh_scale 2.5e-06")
    assert read_image(tiff(path, BYTES, resolution=(72, 72))).voxel is None


def test_berea_has_its_published_porosity():
    fluid = read_image(outside("scans/berea.zip")).fluid
    assert fluid.shape == (400, 400, 400) and fluid.mean() == pytest.approx(0.196, abs=5e-4)
