"""`assess` predicts what happens to real signals, and says nothing that it did not measure."""

import json
import re

import dask.array as da
import numpy as np
import pytest
import recordings
import scans
from assessing import recorded, truly_kept
from images import blobs, bytes_photo, camera_photo, noise, photo, same_bits

from napari_mcnnfnm import Assessment, NoiseModel, assess

LIGHT = 20 + 30 * blobs((200, 200))
NOISY = recorded(LIGHT, 0)
KINDS = [(width, peak) for width in (1, 1.3, 2) for peak in (3, 5, 10)]


def kinds_in(items, channel=0):
    return [(each["width"], each["peak"]) for each in items if each["channel"] == channel]


@pytest.mark.parametrize("keep_spots", [False, True])
@pytest.mark.slow
def test_it_predicts_the_loss_of_spots_in_the_light(keep_spots):
    found = assess(NOISY, keep_spots=keep_spots).to_dict()
    assert kinds_in(found["spots"]) == KINDS
    for spot in found["spots"][::4]:
        truth = truly_kept(LIGHT, spot["width"], spot["peak"], keep_spots=keep_spots)
        assert spot["kept"] == pytest.approx(truth, abs=0.07)
        assert 0 < spot["error"] < 0.04
    assert found["limits"] == [{"kind": "Spots", "channel": 0, "peak": pytest.approx(15, rel=0.15)}]
    assert not found["warnings"]


def test_ratios_and_spots_in_depth_are_planted_where_they_apply():
    stains = assess(np.dstack([NOISY, recorded(LIGHT, 1)]).round().astype("u2"))
    stack = assess(recorded(np.tile(LIGHT[:96, :96], (12, 1, 1)), 0), along=0, keep_timing=False)
    for assessment, key, other in (
        (stains, "ratios", "spots_in_depth"),
        (stack, "spots_in_depth", "ratios"),
    ):
        assert assessment.to_dict()[key][-1]["kept"] == pytest.approx(1, abs=0.12)
        assert assessment.to_dict()[other] == []
    assert re.search(r"Spots fainter than 1\d counts in channel \d are not reliable", str(stains))


def test_a_loss_of_clear_spots_gets_a_warning():
    assert "even if they are clear" in str(assess(NOISY, strength=3))


def test_it_prints_plain_lines_and_gives_plain_json():
    copy, assessment = NOISY.copy(), assess(NOISY, preset="fast")
    found = assessment.to_dict()
    assert isinstance(assessment, Assessment)
    assert same_bits(NOISY, copy)
    assert json.loads(json.dumps(found, allow_nan=False)) == found
    assert all(words in found["methods"] for words in ("Signal Processing 207", "'fast'", "at 3"))
    assert 3 <= len(str(assessment).splitlines()) <= 8
    assert not re.search(
        r"PSNR|\bdB\b", str(assessment) + assessment._repr_html_().split("<fig")[0]
    )
    assert assess(da.from_array(NOISY, 64), preset="fast", workers=1).to_dict() == found


def test_only_a_sample_of_a_huge_image_is_read():
    chunks = []

    def make(block, block_id):
        chunks.append(block_id)
        return np.random.default_rng(block_id).poisson(20, block.shape).astype("u2")

    image = da.empty((40_000, 40_000), chunks=256).map_blocks(make, meta=np.empty((0, 0), "u2"))
    assert kinds_in(assess(image, preset="fast").to_dict()["spots"]) == KINDS
    assert len(chunks) < 200


@pytest.mark.slow
def test_a_time_lapse_gets_brief_and_lasting_changes():
    found = assess(recordings.flashes(2, frames=64).noisy, along=0, keep_timing=True).to_dict()
    assert kinds_in(found["spots"]) == KINDS
    assert min(spot["kept"] for spot in found["spots"]) > 0.9
    changes = {(c["frames"], c["width"], c["peak"]): c["kept"] for c in found["changes"]}
    assert {frames for frames, _, _ in changes} == {1, 13}
    assert changes[1, 1.3, 2] < 0.8 < 0.9 < changes[1, 1.3, 5]
    assert min(dip["kept"] for dip in found["dips"]) > 0.75
    assert "Changes that last one frame" in [limit["kind"] for limit in found["limits"]]


def test_lost_detail_is_told_and_stripes_are_not_taken_for_it():
    def looks_like_noise(image, **options):
        return assess(image, preset="fast", **options).to_dict()["removed"][0]["looks_like_noise"]

    noisy = photo(200, 200)[..., 1] + noise((200, 200), 10)
    assert not looks_like_noise(noisy, strength=3)
    assert looks_like_noise(NOISY + noise((200, 1), 5), remove_stripes=True)


def test_a_model_that_is_too_low_is_no_reason_to_lower_the_strength():
    assert "Lower the strength" not in str(assess(LIGHT + noise(LIGHT.shape, 12), 6))


def test_saturation_is_told():
    clipped = np.minimum(NOISY, np.quantile(NOISY, 0.96))
    assert re.search(r"Important: 4(\.\d)?% of the pixels are saturated", str(assess(clipped)))
    assert "saturated" not in str(assess(NOISY))


def test_little_noise_is_told():
    assert "little noise to remove" in str(assess(1000 * LIGHT + noise(LIGHT.shape, 20)))
    assert "little noise" not in str(assess(NOISY, preset="fast"))


@pytest.mark.parametrize(
    ("sigma", "words"), [(2, "Important: The noise does"), (20, "Too much is")]
)
def test_a_model_that_does_not_fit_is_told(sigma, words):
    assert words in str(assess(LIGHT + noise(LIGHT.shape, 6), sigma, preset="fast"))


@pytest.mark.parametrize("image", [np.full((64, 64), 5), noise((12, 12))], ids=["flat", "tiny"])
def test_what_was_not_measured_gets_no_all_clear(image, tmp_path):
    assessment = assess(image, 1 if len(image) < 20 else None)
    assert assessment.to_dict()["spots"] == []
    assert "No spots could be planted" in str(assessment)
    assert "kept this share" not in assessment.to_dict()["methods"]
    assessment.save(tmp_path / "a.html")


def with_gaps():
    image = np.ma.masked_array(NOISY.copy(), np.zeros(NOISY.shape, bool))
    image[:40], image[100:130, :90] = np.nan, 0
    image[150:, 150:] = np.ma.masked
    return image


UNUSUAL = {
    "8 bits": (lambda: bytes_photo(), {}),
    "camera": (lambda: camera_photo(128, 128)[0], {}),
    "gaps": (with_gaps, {}),
    "huge values": (lambda: 1e30 * NOISY, {}),
    "alpha": (lambda: np.dstack([bytes_photo(), np.full((96, 112), 255, "u1")]), {}),
    "mosaic": (lambda: (500 + noise((96, 96), 5)) * np.tile([[0.5, 1], [1, 0.3]], (48, 48)), {}),
    "speckle": (lambda: LIGHT * np.hypot(*noise((2, 200, 200))), {"noise": "speckle"}),
    "map": (lambda: scans.in_a_coil(LIGHT)[0], {"sigma": scans.in_a_coil(LIGHT)[1]}),
    "chip": (lambda: NOISY, {"sigma": NoiseModel.from_camera(1, 100 + 0 * LIGHT, 1.5 + 0 * LIGHT)}),
    "z-stack": (
        lambda: NOISY[:64, :64] + noise((9, 64, 64), 9),
        {"along": 0, "keep_timing": False},
    ),
    "dim stack": (
        lambda: blobs((24, 48, 48)) + noise((24, 48, 48)),
        {"along": 0, "keep_timing": False},
    ),
    "per plane": (lambda: noise((2, 96, 96)) * [[[1]], [[9]]], {"per_plane": True}),
    "hot pixels": (lambda: noise((40, 48, 48)), {"remove_hot_pixels": True}),
    "volumes": (lambda: recordings.volumes(12, (6, 48, 48), 6).noisy, {"along": (0, 1)}),
    "spectra": (lambda: recordings.spectra(16, 5, 48).noisy, {"channel_axis": 0}),
    "the paper": (lambda: NOISY[:40, :64], {"preset": "paper-real"}),
}


@pytest.mark.parametrize("name", UNUSUAL)
def test_every_kind_of_image_can_be_assessed(name, tmp_path):
    make, options = UNUSUAL[name]
    assessment = assess(make(), **{"preset": "fast"} | options)
    spots = assessment.to_dict()["spots"]
    assert kinds_in(spots) == KINDS
    assert 0.6 < spots[8]["kept"] < 1.2
    assessment.save(tmp_path / "a.html")
    assert (tmp_path / "a.html").read_text("utf-8").count("data:image/png") == 3


def test_bad_arguments_and_paths_are_refused(tmp_path):
    with pytest.raises(TypeError, match="'strenght' is no option"):
        assess(NOISY, strenght=2)
    with pytest.raises(ValueError, match=r"End its name in \.html"):
        assess(NOISY[:40, :40]).save(tmp_path / "a.tif")
