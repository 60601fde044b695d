"""Verdicts, batches, folders and results that explain themselves, in a real viewer."""

import csv
import re
import threading
from pathlib import Path

import acquisitions
import numpy as np
import pytest
import tifffile
from app_model import Application
from files import opened, record_in, whole
from images import blobs, noise, photo, same_bits
from napari.components import ViewerModel
from napari.layers._source import layer_source
from qtpy.QtWidgets import QAbstractButton, QApplication, QComboBox, QFileDialog, QLineEdit
from viewers import LONG, messages, trigger_menu_action

from napari_mcnnfnm import NoiseModel, denoise, denoise_file, estimate_noise
from napari_mcnnfnm._assessment import report as reports
from napari_mcnnfnm._napari.layers.lineage import Lineage

PLANE = (100 + 80 * blobs((64, 72)) + noise((64, 72), 8)).astype("f4")


def well(k, gain=2):
    light = 20 + 60 * blobs((80, 80), k)
    return (100 + gain * np.random.default_rng(k).poisson(light)).astype("u2")


@pytest.fixture
def answer(monkeypatch):
    """Answers the file dialogs with a path, and returns the names that they propose."""

    def set_to(path):
        proposed = []

        def ask(parent, title, name, *_):
            proposed.append(Path(name).name)
            return str(path), ""

        monkeypatch.setattr(QFileDialog, "getSaveFileName", ask)
        monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(path))
        monkeypatch.setattr(QFileDialog, "getOpenFileNames", lambda *_: ([str(path)], ""))
        return proposed

    return set_to


def table_in(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


def test_the_widget_starts_simple_and_checks_come_with_a_result(viewer, panel, press):
    viewer.layers.selection = set(viewer.add_image(noise((4, 2, 64, 64)), channel_axis=1))
    inputs = panel.area.findChildren((QAbstractButton, QComboBox, QLineEdit))
    assert len([each for each in inputs if each.isVisibleTo(panel.area)]) <= 6
    assert not panel.checks.isVisibleTo(panel.area)
    viewer.add_image(np.block([[well(0), well(1)], [well(2), well(3)]]), name="a")
    press("denoise")
    noise_line, kept, limit = panel.checks.verdict.value.splitlines()
    assert noise_line == "\u2713 What was removed looks like noise."
    assert kept == "\u2713 Clear spots keep their brightness."
    assert re.fullmatch(r"\u2022 Spots fainter than \d+ counts are not reliable\.", limit)


def test_the_result_appears_before_it_is_tested(viewer, panel, press, qtbot, monkeypatch):
    may_test, run_trial = threading.Event(), reports.run_trial
    monkeypatch.setattr(reports, "run_trial", lambda *a: may_test.wait(60) and run_trial(*a))
    viewer.add_image(well(0), name="a")
    panel.denoise.native.click()
    qtbot.waitUntil(lambda: "a denoised" in viewer.layers, timeout=LONG)
    assert not panel.checks.rows
    may_test.set()
    press()
    assert panel.checks.rows[0].outcome


@pytest.mark.parametrize("by_menu", [False, True])
def test_all_channels_of_an_opened_file_are_denoised(viewer, panel, press, tmp_path, by_menu):
    image = np.reshape([well(k) for k in range(12)], (2, 3, 2, 80, 80))
    tifffile.imwrite(path := tmp_path / "a.ome.tif", image, metadata={"axes": "TZCYX"})
    first, second = viewer.open(path, plugin="napari-mcnnfnm")
    assert opened(path).image.roles[:2] == ("time", "space")
    trigger_menu_action(viewer) if by_menu else press("denoise")
    press()
    assert len(viewer.layers) == 4
    viewer.layers.selection.active = second
    trigger_menu_action(viewer) if by_menu else press("denoise")
    press()
    assert sum(layer.name.startswith(first.name) for layer in viewer.layers) == 2
    assert len(viewer.layers) == 5


def test_channels_that_were_opened_before_the_plugin_are_all_selected(tmp_path):
    viewer = ViewerModel()
    with layer_source(path=str(tmp_path / "a.tif")):
        viewer.add_image(np.array([well(0), well(1)]), channel_axis=0)
    Lineage.of(viewer)
    assert viewer.layers.selection == set(viewer.layers)


def test_a_batch_keeps_each_verdict_and_is_saved_at_once(viewer, panel, press, answer, tmp_path):
    images = {"textured": photo(200, 200)[..., 1] + noise((200, 200), 10), "flat": noise((70, 70))}
    viewer.layers.selection = {viewer.add_image(data, name=name) for name, data in images.items()}
    panel.controls.strength.value = 3
    press("denoise")
    press("compare")
    table = panel.checks.table
    verdicts = [table.item(k, 1).text() for k in range(2)]
    assert ["detail may be lost" in verdict for verdict in verdicts] == [True, False]
    assert "detail may be lost" in panel.checks.findings.texts[0]
    press("compare")
    for k, (name, data) in enumerate(images.items()):
        table.selectRow(k)
        proposed = answer(tmp_path / f"{k}.json")
        press("save")
        assert NoiseModel.load(tmp_path / f"{k}.json") == estimate_noise(data)
        assert (proposed, f"of {name} alone" in panel.status.value) == (
            [f"{name} noise.json"],
            True,
        )
    answer(tmp_path)
    press("save_result")
    saved = opened(tmp_path / "flat denoised (strength 3).ome.tif")
    assert same_bits(whole(saved).squeeze(), denoise(images["flat"], strength=3))
    assert len(list(tmp_path.glob("*.ome.tif"))) == 2
    answer(tmp_path / "r.html")
    press("save_report")
    assert [row[0] for row in table_in(tmp_path / "r.csv")] == ["image", *images]


def test_the_menu_action_tells_each_images_verdict(viewer, press):
    images = {"empty": np.zeros((40, 40)), "cells": PLANE}
    viewer.layers.selection = {viewer.add_image(data, name=name) for name, data in images.items()}
    trigger_menu_action(viewer)
    press()
    assert all(words in messages() for words in ("empty: nothing was removed", "cells: spots keep"))


def test_warnings_are_ranked_and_a_misfit_is_told(viewer, panel, press):
    noisy = np.random.default_rng(0).poisson(3, (96, 96, 4)).astype("u1")
    viewer.add_image(noisy, rgb=True)
    panel.controls.sigma.value = "0.55"
    press("preview")
    misfit, alpha = (text for text in panel.notes.texts if "Zoom" not in text)
    assert re.fullmatch("\u26a0 The noise in .* it measures 3.* as much.", misfit)
    assert alpha.startswith("\u26a0 The last channel is taken as alpha")


def test_what_the_planes_are_treated_as_shows_in_its_control(viewer, panel, press, tmp_path):
    frames = PLANE + noise((12, 64, 72), 8).astype("f4")
    tifffile.imwrite(tmp_path / "a.tif", frames, imagej=True, metadata={"axes": "ZYX"})
    viewer.open(tmp_path / "a.tif", plugin="napari")
    press()
    control = panel.controls.keep_timing.native
    assert (control.isVisibleTo(panel.area), control.currentText()) == (True, "a time-lapse (auto)")


def test_a_reopened_result_offers_its_settings(viewer, panel, press, tmp_path):
    stack, options = PLANE + noise((4, 64, 72), 8), {"preset": "fast", "strength": 0.8}
    options |= {"sigma": NoiseModel(11), "along": 0, "keep_timing": False, "keep_spots": True}
    np.save(tmp_path / "a.npy", stack)
    path = denoise_file(tmp_path / "a.npy", tmp_path / "b.ome.tif", **options)
    viewer.open(path, plugin="napari-mcnnfnm")
    assert (
        "fast, strength 0.8, keep spots, treated as a z-stack, given noise of 11"
        in panel.made.value
    )
    press("again")
    viewer.add_image(stack)
    press("denoise")
    assert same_bits(viewer.layers[-1].data, denoise(stack, **options))


def test_a_profile_and_a_trace_have_real_units(viewer, panel, press, answer, tmp_path):
    frames = PLANE + noise((12, 64, 72), 8)
    viewer.add_image(frames, scale=(0.25, 2, 0.5), units=("s", "um", "um"), name="=cells")
    viewer.dims.set_current_step(0, 3)
    press("denoise", "profile")
    viewer.layers["profile"].add_lines([[10, -9], [10, 30]])
    press()
    proposed = answer(tmp_path / "a.csv")
    press("save_curves", "trace")
    header, *rows = table_in(tmp_path / "a.csv")
    assert header == ["distance (µm)", "'=cells (source)", "'=cells (result)"]
    expected = [np.arange(31) / 2, frames[3, 10, :31], viewer.layers[1].data[3, 10, :31]]
    assert pytest.approx(np.array(expected)) == np.array(rows, float).T
    assert "profile" not in viewer.layers
    viewer.layers["trace"].add_rectangles([[2.9, 3.9], [3.1, 4.1]])
    press()
    press("save_curves")
    header, *rows = table_in(tmp_path / "a.csv")
    assert (header[0], proposed) == ("time (s)", ["=cells profile.csv", "=cells trace.csv"])
    assert np.array(rows, float)[-1, :2] == pytest.approx([2.75, frames[11, 3, 4]])


def two_stains(path, x):
    planes = {"PositionX": [x] * 2, "PositionXUnit": ["µm"] * 2, "PositionY": [-x] * 2}
    planes["PositionYUnit"] = ["µm"] * 2
    said = {"axes": "CYX", "PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "Plane": planes}
    said["Channel"] = {"Name": ["DAPI", "GFP"]}
    tifffile.imwrite(path, [well(0), well(1)], metadata=said)
    return path


def test_two_files_lie_in_one_place_and_keep_their_names(viewer, panel, press, answer, tmp_path):
    for name, x in (("control", 10), ("treated", 9000)):
        viewer.open(two_stains(tmp_path / f"{name}.ome.tif", x), plugin="napari-mcnnfnm")
    assert [layer.name for layer in viewer.layers[1::2]] == ["control GFP", "treated GFP"]
    assert not np.any([layer.translate for layer in viewer.layers])
    assert viewer.layers[-1].metadata["stage_position"] == {"y": -9000, "x": 9000}
    proposed = answer(tmp_path / "b.ome.tif")
    press("denoise", "save_result")
    saved = opened(tmp_path / "b.ome.tif")
    assert (proposed, saved.axis("X").origin) == (["treated denoised.ome.tif"], 9000)
    assert [channel.name for channel in saved.channels] == ["DAPI", "GFP"]


def test_the_list_cuts_no_name(viewer, panel, press):
    viewer.add_image(PLANE, name="short")
    viewer.add_image(PLANE, name="experiment_" * 8 + "A01")
    press()
    short, long = (panel.layers.native.visualItemRect(panel.layers.native.item(k)) for k in (0, 1))
    assert long.width() <= panel.layers.native.width()
    assert long.height() > 1.8 * short.height()


@pytest.mark.parametrize(
    ("names", "shapes"),
    [(["z10", "z2", "z1"], [(3, 80, 80)]), (["A1", "B2", "C1"], [(80, 80)] * 3)],
    ids=["numbered planes", "separate images"],
)
def test_a_dropped_folder_opens(viewer, tmp_path, names, shapes):
    for k, name in enumerate(names):
        tifffile.imwrite(tmp_path / f"{name}.tif", well(k))
    layers = viewer.open(tmp_path, plugin="napari-mcnnfnm")
    assert [layer.data.shape for layer in layers] == shapes
    assert same_bits(np.reshape([layer.data for layer in layers], (3, 80, 80))[0], well(2))


def test_files_with_a_plain_suffix_open_from_the_menu(viewer, answer, tmp_path):
    planes = [({"time": t}, well(t)) for t in range(3)]
    answer(acquisitions.ndtiff(tmp_path / "set", planes))
    Application.get_app("napari").commands.execute_command("napari-mcnnfnm.open_files").result()
    viewer.open(tmp_path / "set", plugin="napari-mcnnfnm")
    assert [(layer.data.shape, layer.axis_labels[0]) for layer in viewer.layers] == [
        ((3, 80, 80), "t")
    ] * 2


@pytest.fixture
def folder(viewer, tmp_path):
    """The parts of the widget for a folder, in which one of five wells had another gain."""
    (tmp_path / "wells").mkdir()
    for k in range(5):
        tifffile.imwrite(tmp_path / "wells" / f"A{k}.tif", well(k, gain=9 if k == 3 else 2))
    dock, widget = viewer.window.add_plugin_dock_widget("napari-mcnnfnm", "Denoise a folder")
    widget._parts.source.value = str(tmp_path / "wells")
    yield widget._parts
    viewer.window.remove_dock_widget(dock)


def test_one_click_denoises_a_folder(viewer, folder, settle, tmp_path):
    target = tmp_path / "wells denoised"
    folder.preview.native.click()
    settle()
    assert (folder.checks.pictures.isVisibleTo(folder.area), target.exists()) == (True, False)
    previewed = folder.checks.current.outcome
    folder.run.native.click()
    settle()
    assert [bool(row.flags) for row in folder.checks.rows] == [False, False, False, True, False]
    assert (folder.checks.current.name, len(viewer.layers)) == ("A3.tif", 0)
    assert folder.checks.rows[0].outcome.kept == previewed.kept
    assert len({str(record_in(path)["noise_model"]) for path in target.glob("*.tif")}) == 2
    assert (len(table_in(target / "report.csv")), (target / "report.html").exists()) == (6, True)
    folder.copy_methods.native.click()
    assert "measured across 5 images" in QApplication.clipboard().text()
    assert folder.area.widget().minimumSizeHint().width() <= 330


def test_a_folders_run_can_be_cancelled(folder, settle, qtbot, tmp_path):
    tifffile.imwrite(tmp_path / "wells" / "A1.tif", np.tile(well(1), (30, 30)))
    folder.run.native.click()
    qtbot.waitUntil(lambda: bool(folder.checks.rows), timeout=LONG)
    folder.cancel.native.click()
    settle()
    assert [path.name for path in (tmp_path / "wells denoised").iterdir()] == ["A0.tif"]
    assert (folder.status.value[:7], folder.run.enabled) == ("Stopped", True)
