import _thread
import doctest
import json
import os
import pickle
import signal
import threading
import tracemalloc

import numpy as np
import pytest

import softmesh
from softmesh import _calls, _options


def contents(frames):
    return [frame.psdu for frame in frames]


def test_the_package_docstring_is_true():
    assert doctest.testmod(softmesh) == (0, 4)


@pytest.mark.parametrize("name", ["06-weak", "24-multipath", "54-rough-front-end"])
def test_a_frame_has_what_the_command_prints(command, vectors, name):
    path = vectors / f"{name}.sigmf-meta"
    printed = [json.loads(line) for line in command("decode", path, "--json", "--csi").splitlines()]
    frames = softmesh.decode(path)
    assert len(frames) == len(printed) == 3
    for frame, fields in zip(frames, printed):
        assert frame.psdu.hex() == fields.pop("psdu")
        assert np.array_equal(frame.csi.view(np.float32), np.float32(fields.pop("csi")).ravel())
        assert {name: getattr(frame, name) for name in fields} == fields
        assert frame.offset_hz is None


def test_encode_gives_the_commands_samples(command, psdus, tmp_path):
    (tmp_path / "a.hex").write_text("\n".join(psdu.hex() for psdu in psdus))
    flags = "--rate 36 --sample-rate 25M --offset -1M --snr-db 20 --spur -3M,-10 --dc 0.1,-0.2"
    expected = command("encode", tmp_path / "a.hex", "-o", "-", *flags.split())
    options = {
        "sample_rate": 25e6,
        "offset": -1e6,
        "snr_db": 20,
        "spur": [(-3e6, -10)],
        "dc": 0.1 - 0.2j,
    }
    for frames in psdus, iter(psdus), tmp_path / "a.hex":
        made = softmesh.encode(frames, np.int64(36), **options)
        assert made.dtype == np.complex64 and made.tobytes() == expected


def test_defaults_and_narrow_channels(psdus, samples):
    assert [frame.rate_mbps for frame in softmesh.decode(samples, sample_rate=20e6)] == [54] * 3
    frames = softmesh.decode(softmesh.encode(psdus, bandwidth=10), bandwidth=10)
    assert contents(frames) == psdus and frames[0].rate_mbps == 27
    assert softmesh.decode(samples[:0]) == []


def test_every_kind_of_array(psdus, samples):
    parts = samples.view(np.float32)
    spread = np.zeros(2 * len(samples), np.complex64)
    spread[::2] = samples
    unaligned = np.frombuffer(b"\0" + samples.tobytes(), np.complex64, offset=1)
    for array in [
        samples.astype(np.complex128),
        samples.astype(">c8"),
        samples.tolist(),
        spread[::2],
        unaligned,
        parts.reshape(-1, 2),
        np.asfortranarray(parts.reshape(-1, 2)),
        (parts * 32767).astype(np.int16),
        (parts * 32767).astype(">i2").reshape(-1, 2),
        (parts * 127).round().astype(np.int8),
        (parts * 127 + 128).astype(np.uint8),
    ]:
        assert contents(softmesh.decode(array)) == psdus
    assert contents(softmesh.decode(samples.tobytes(), format="cf32")) == psdus
    assert len(softmesh.impair(unaligned, snr_db=30)) == len(samples)


def test_files_are_read_and_written(psdus, samples, vectors, tmp_path):
    expected = (vectors / "files/all.frames").read_text().split()
    for name in "matlab.mat", "analyser.iq.tar", "keysight.csv.gz":
        assert [it.psdu.hex() for it in softmesh.decode(str(vectors / "files" / name))] == expected
    recording = tmp_path / "a.sigmf-data"
    softmesh.encode(psdus, 12, output=recording, format="ci16", sample_rate=30e6, channel=6)
    frames = softmesh.decode(recording, pcap=tmp_path / "a.pcap", report=tmp_path / "a.html")
    assert contents(frames) == psdus and frames[0].channel == 6
    assert "<svg" in (tmp_path / "a.html").read_text()
    again = softmesh.decode(softmesh.encode(tmp_path / "a.pcap"))
    assert contents(again) == psdus and again[0].rate_mbps == 12


def test_several_channels_and_threads(vectors, samples):
    wide = np.fromfile(vectors / "files/channels-1-6-11_80M.cs16", np.int16)
    frames = softmesh.decode(wide, 80e6, channel=[1, 6, 11], center_frequency=2437e6)
    assert [frame.channel for frame in frames] == [1, 6, 11] * 3
    long = np.tile(samples, 200)
    assert softmesh.decode(long, threads=2) == softmesh.decode(long)


@pytest.mark.parametrize(
    "options, fields",
    [
        ({"rate": 5.5, "short_preamble": True}, {"phy": "dsss", "rate_mbps": 5.5, "mcs": None}),
        ({"mcs": 7, "short_gi": True, "ampdu": 3}, {"phy": "ht", "short_gi": True, "subframe": 2}),
        ({"phy": "vht", "mcs": 9, "ldpc": True, "bandwidth": 40}, {"mcs": 9, "ldpc": True}),
    ],
)
def test_the_other_formats(command, psdus, tmp_path, options, fields):
    signal, bandwidth = softmesh.encode(psdus, **options), options.get("bandwidth", 20)
    frames = softmesh.decode(signal, bandwidth=bandwidth)
    assert contents(frames) == psdus
    assert {name: getattr(frames[2], name) for name in fields} == fields
    signal.tofile(path := tmp_path / "a.cf32")
    lines = command("decode", path, "--json", "--csi", "--bandwidth", bandwidth).splitlines()
    printed = json.loads(lines[0])
    assert set(printed) <= set(softmesh.Frame.__annotations__)
    if matrix := printed.get("csi_matrix"):
        assert np.array_equal(frames[0].csi_matrix, np.float32(matrix).view(np.complex64)[..., 0])
    assert (frames[0].csi_matrix is None) == (matrix is None) == (frames[0].phy == "dsss")


def test_two_antennas_hear_what_one_does_not(psdus, tmp_path):
    clean = softmesh.encode(psdus[2:] * 10, 54)
    both = np.array([softmesh.impair(clean, snr_db=14, seed=seed) for seed in (1, 2)])
    assert sum(frame.fcs_ok for frame in softmesh.decode(both[0], all=True)) <= 2
    paths = [tmp_path / "a.cf32", tmp_path / "b.cf32"]
    for row, path in zip(both, paths):
        row.tofile(path)
    frames = softmesh.decode(both)
    assert len(frames) >= 9 and softmesh.decode(list(both)) == softmesh.decode(paths) == frames


def test_a_bad_fcs_is_given_on_request(psdus):
    signal = softmesh.encode([psdus[0], b"no checksum"])
    assert contents(softmesh.decode(signal)) == psdus[:1]
    assert [frame.fcs_ok for frame in softmesh.decode(signal, all=True)] == [True, False]


def test_frames_can_be_pickled_and_sent_again(psdus, samples):
    frames = softmesh.decode(samples)
    assert pickle.loads(pickle.dumps(softmesh.decode(samples))) == frames
    assert contents(softmesh.decode(softmesh.encode(frames))) == psdus
    assert frames[0].to_dict()["length"] == 14 and not hasattr(frames[0], "colour")


def test_an_array_is_not_copied(samples):
    long = np.tile(samples, 100)
    tracemalloc.start()
    frames = softmesh.decode(long)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(frames) == 300 and peak < long.nbytes / 20


def test_the_gil_is_free_during_a_decode(psdus, samples, tmp_path):
    # The pipe is filled from Python while decode waits on it.
    os.mkfifo(pipe := tmp_path / "pipe.cf32")
    writer = threading.Thread(target=pipe.write_bytes, args=[samples.tobytes()])
    writer.start()
    assert contents(softmesh.decode(pipe)) == psdus
    writer.join()


def test_ctrl_c_ends_a_decode_and_leaves_no_file(samples, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe.cf32")

    def feed():
        with pytest.raises(BrokenPipeError), open(pipe, "wb", buffering=0) as out:
            out.write(samples.tobytes())
            _thread.interrupt_main(signal.SIGINT)
            while True:
                out.write(samples.tobytes())

    # A shell starts its background jobs with the signal ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    writer = threading.Thread(target=feed)
    with pytest.raises(KeyboardInterrupt):
        writer.start()
        softmesh.decode(pipe, pcap=tmp_path / "a.pcap")
    writer.join()
    signal.signal(signal.SIGINT, previous)
    assert not (tmp_path / "a.pcap").exists()


@pytest.mark.parametrize("seed", range(4))
def test_any_split_gives_the_frames_of_decode(psdus, seed):
    options = {"sample_rate": 25e6, "offset": 2e6} if seed % 2 else {}
    signal = softmesh.encode(psdus, 24, gap_us=0 if seed > 1 else 50, snr_db=20, **options)
    cuts = np.sort(np.random.default_rng(seed).integers(0, len(signal), 60))
    receiver = softmesh.Receiver(**options)
    frames = [it for part in np.split(signal, [0, 1, *cuts]) for it in receiver.push(part)]
    assert len(frames) >= 2
    assert frames + receiver.finish() == softmesh.decode(signal, **options)
    with pytest.raises(ValueError, match="has ended"):
        receiver.push(signal)


def test_a_receiver_keeps_no_hold_of_a_piece(psdus, samples):
    raw = (samples.view(np.float32) * 32767).astype(np.int16).tobytes()
    receiver, buffer, frames = softmesh.Receiver(format="ci16"), bytearray(), []
    for start in range(0, len(raw), 1001):
        buffer.clear()
        buffer += raw[start : start + 1001]
        frames += receiver.push(buffer)
    assert contents(frames) == psdus
    assert softmesh.Receiver().finish() == []


def test_the_channel_models_act_on_any_signal():
    tone = 3 * np.exp(0.1j * np.arange(100_000))
    noise = softmesh.impair(tone, snr_db=10) - tone
    assert np.mean(abs(noise) ** 2) == pytest.approx(0.9, rel=0.02)
    echoed = softmesh.impair(tone, taps=[1, 0, 0.5j])
    assert np.allclose(echoed, np.convolve(tone, [1, 0, 0.5j])[: len(tone)], atol=1e-4)
    shifted = softmesh.impair(tone, 1e6, cfo_hz=-1e3) / tone
    assert np.angle(shifted[1:] / shifted[:-1]).mean() == pytest.approx(-2e-3 * np.pi, rel=1e-3)


def test_warnings_name_keywords_and_the_callers_line(psdus):
    with pytest.warns(softmesh.SoftmeshWarning, match="with sample_rate 25M") as caught:
        assert softmesh.decode(softmesh.encode(psdus, sample_rate=25e6)) == []
    assert caught[0].filename == __file__


X = np.zeros(100, np.complex64)


@pytest.mark.parametrize(
    "work, kind, cause",
    [
        (lambda: softmesh.decode("absent.cf32"), FileNotFoundError, "absent.cf32"),
        (lambda: softmesh.decode(__file__), ValueError, "test_phy.py"),
        (lambda: softmesh.decode("a\0b"), ValueError, "NUL"),
        (lambda: softmesh.decode(None), TypeError, "array of numbers or a path"),
        (lambda: softmesh.decode(X.real), TypeError, "complex, not float32"),
        (lambda: softmesh.decode(X.reshape(5, 5, 4)), ValueError, r"shape \(5, 5, 4\)"),
        (lambda: softmesh.decode(X.reshape(-1, 2)), ValueError, "one or two antennas"),
        (lambda: softmesh.decode(b"1234"), TypeError, "no sample type"),
        (lambda: softmesh.decode(X, float("nan")), ValueError, "'sample_rate'"),
        (lambda: softmesh.decode(X, 20), ValueError, "the unit is hertz"),
        (lambda: softmesh.decode(X, 1e15), ValueError, "sample_rate"),
        (lambda: softmesh.decode(X, offset=9e6), ValueError, "does not fit"),
        (lambda: softmesh.decode(X, offset=1, channel=6), ValueError, "cannot be used with"),
        (lambda: softmesh.decode(X, threads=-1), ValueError, "'threads'"),
        (lambda: softmesh.decode(X, all="no"), TypeError, "True or False"),
        (lambda: softmesh.decode(X, chanel=6), TypeError, "did you mean 'channel'"),
        (lambda: softmesh.decode(X, pcap="/absent/a.pcap"), FileNotFoundError, "a.pcap"),
        (lambda: softmesh.encode([]), ValueError, "no frames"),
        (lambda: softmesh.encode(b"one"), TypeError, "a list of bytes"),
        (lambda: softmesh.encode([b"a", 5]), TypeError, "frame 2 is int"),
        (lambda: softmesh.encode([b"a", b""]), ValueError, "frame 2: a PSDU has 1 to"),
        (lambda: softmesh.encode([bytes(5000)]), ValueError, "4095"),
        (lambda: softmesh.encode([b"a"], 7), ValueError, "rate 7"),
        (lambda: softmesh.encode([b"a"], doppler_hz=1e9), ValueError, "Doppler"),
        (lambda: softmesh.encode([b"a"], format="ci8"), ValueError, "always complex64"),
        (lambda: softmesh.encode("absent.pcap"), FileNotFoundError, "absent.pcap"),
        (lambda: softmesh.impair(X, rate=6), TypeError, "'rate'"),
        (lambda: softmesh.impair(X + np.nan), ValueError, "NaN"),
        (lambda: softmesh.impair(X, taps=np.ones(2000, complex)), ValueError, "taps"),
        (lambda: softmesh.Receiver(offset=9e6), ValueError, "does not fit"),
        (lambda: softmesh.Receiver().push(X.real), TypeError, "complex"),
    ],
)
def test_bad_input_names_its_cause(work, kind, cause):
    with pytest.raises(kind, match=cause):
        work()


@pytest.mark.filterwarnings("ignore::softmesh.SoftmeshWarning")
def test_no_value_of_a_keyword_causes_a_panic(psdus, samples, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    junk = np.random.default_rng(1).bytes(8000)
    assert softmesh.decode(junk, format="cf32") == []
    for value in 0, -1, 1e-30, 1e300, 2**64, float("inf"), "", [], True:
        for name in _calls.keywords("decode"):
            try:
                softmesh.decode(samples[:2000], **{name: value})
            except (ValueError, TypeError, OSError):
                pass
        for name in _calls.keywords("encode"):
            try:
                softmesh.encode(psdus[:1], **{name: value})
            except (ValueError, TypeError):
                pass


def test_the_typed_keywords_are_the_flags():
    assert {*_options.Decoding.__annotations__, "sample_rate"} == set(_calls.keywords("decode"))
    assert {*_options.Encoding.__annotations__, "rate"} == set(_calls.keywords("encode"))
