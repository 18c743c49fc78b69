"""Fits the MOS estimate to PESQ, and measures its error on voices that were not fitted.

`make calibrate` runs this. Each call goes through amrd's own sender, jitter buffer and decoder.
It prints the figures for src/media/codecs/mod.rs and src/media/quality/model.rs, and the error of
those that are there now.
"""

import hashlib
import json
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from pesq import pesq
from scipy.io import wavfile
from scipy.optimize import least_squares
from scipy.signal import resample_poly

ASTERISK = Path("/usr/share/asterisk/sounds")
SPHINX = Path("/usr/share/pocketsphinx/test/data")
# Each voice's files, and how many clips are taken from them.
FITTED = [
    (sorted(ASTERISK.glob("en_US_f_Allison/*.g722")), 8),
    (sorted(ASTERISK.glob("it_IT_m_Carlo/*.g722")), 8),
    (sorted(SPHINX.glob("cards/*.wav")) + sorted(SPHINX.glob("*.raw")), 2),
]
JUDGED = [
    (sorted(ASTERISK.glob("fr_CA_f_June/*.g722")), 4),
    (sorted(ASTERISK.glob("ru_RU_f_IvrvoiceRU/*.g722")), 4),
    (sorted(SPHINX.glob("librivox/*.wav")), 3),
    ([Path("/usr/share/codec2/raw/speech_orig_16k.wav")], 1),
]
# Each codec's sample rate, its modes, and the calls that are made in each mode with each clip.
CODECS = {
    "amr-wb": (16000, range(9), 2),
    "amr": (8000, range(8), 2),
    "g722": (16000, [None], 6),
    "pcma": (8000, [None], 3),
    "pcmu": (8000, [None], 3),
    "opus": (16000, [None], 6),
}
# Just under one interval of the estimate.
CLIP_SECONDS = 7.9
LONGEST_BURST = 16
LOSS_CLASSES = [("none", -1, 0), ("to 3%", 0, 0.03), ("3 to 10%", 0.03, 0.1), ("over 10%", 0.1, 1)]


def read(path):
    """A file's samples at 16 kHz."""
    formats = {".g722": ["-f", "g722"], ".raw": ["-f", "s16le", "-ar", "16000"]}
    command = ["ffmpeg", "-v", "error", *formats.get(path.suffix, []), "-i", path, "-f", "s16le", "-"]
    return np.frombuffer(subprocess.check_output(command), "<i2")


def write_clips(voices, folder):
    """Cuts clips at -26 dBov, and gives each one's file at either rate."""
    length = int(CLIP_SECONDS * 16000)
    for paths, count in voices:
        speech = np.zeros(0)
        # Asterisk's short prompts are single words and beeps.
        for path in (it for it in paths if it.suffix != ".g722" or it.stat().st_size > 16000):
            if len(speech) < count * length:
                speech = np.append(speech, read(path))
        for clip in speech[: count * length].reshape(count, length):
            clip = clip * 32768 * 10 ** (-26 / 20) / clip.std()
            name = hashlib.sha1(clip.tobytes()).hexdigest()
            files = {rate: str(folder / f"{name}-{rate}.wav") for rate in (8000, 16000)}
            for rate, file in files.items():
                wavfile.write(file, rate, resample_poly(clip, rate, 16000).clip(-32768, 32767).astype("<i2"))
            yield files


def draw_losses(random):
    """The packets lost by a Gilbert channel with 0.5 to 30% loss. One call in five has none."""
    if random.random() < 0.2:
        return []
    loss = np.exp(random.uniform(np.log(0.005), np.log(0.3)))
    burst = random.choice([1 / (1 - loss), 1 / (1 - loss), 2, 4, 8])
    lost, is_bad = [], False
    for packet in range(1, int(CLIP_SECONDS * 50)):
        is_bad = random.random() < (1 - 1 / burst if is_bad else loss / (1 - loss) / burst)
        lost += [packet] * int(is_bad)
    return lost


def plan_calls(folder):
    random = np.random.default_rng(4867)
    for is_fitted, voices in [(True, FITTED), (False, JUDGED)]:
        for files in write_clips(voices, folder):
            for codec, (rate, modes, repeats) in CODECS.items():
                for mode in list(modes) * repeats:
                    yield {
                        "is_fitted": is_fitted,
                        "speech": files[rate],
                        "codec": codec,
                        "mode": mode,
                        "dtx": bool(random.random() < 0.5),
                        "ptime_ms": 40 if random.random() < 0.2 else 20,
                        "lost_packets": draw_losses(random),
                    }


def make_calls(calls, folder):
    """Adds amrd's estimate, and the loss that came about, to each call."""
    for number, call in enumerate(calls):
        call["heard"] = str(folder / f"heard-{number}.wav")
    listed = folder / "calls.json"
    listed.write_text(json.dumps(calls))
    command = "cargo test --locked --bin amrd -- --ignored quality::calibration".split()
    subprocess.run(command, env=os.environ | {"AMRD_CALIBRATION_CALLS": str(listed)}, check=True)
    for call, result in zip(calls, json.loads(listed.with_suffix(".results").read_text())):
        lost = {packet for packet in call["lost_packets"] if packet < result["packets"] - 1}
        bursts = sum(packet - 1 not in lost for packet in lost)
        call["estimate"] = result["estimate"]
        call["loss"] = len(lost) / result["packets"]
        call["burst"] = max(len(lost) / max(bursts, 1), 1) * call["ptime_ms"] / 20


def score(call):
    """PESQ of a call. It is kept under a digest of the audio, since it takes most of the time."""
    (rate, speech), (_, heard) = wavfile.read(call["speech"]), wavfile.read(call["heard"])
    kept = Path(call["heard"]).with_name(hashlib.sha1(speech.tobytes() + heard.tobytes()).hexdigest())
    if not kept.exists():
        kept.write_text(str(pesq(rate, speech, heard, "wb" if rate == 16000 else "nb")))
    os.remove(call["heard"])
    return float(kept.read_text())


def columns(calls, *names):
    return [np.array([call[name] for call in calls]) for name in names]


def fit(calls):
    """The score of each mode, and the three figures of `Rating`. A higher mode never scores less."""
    loss, burst, truth = columns(calls, "loss", "burst", "pesq")
    modes = np.array([call["mode"] or 0 for call in calls])

    def errors(figures):
        halving_loss, steepness, burst_exponent, *steps = figures
        harm = loss * np.minimum(burst, LONGEST_BURST) ** burst_exponent
        return 1 + (np.cumsum(steps)[modes] - 1) / (1 + (harm / halving_loss) ** steepness) - truth

    start = [0.05, 1, 0, 3] + [0.1] * modes.max()
    least = [0.001, 0.1, -1, 1] + [0] * modes.max()
    figures = least_squares(errors, start, bounds=(least, np.inf)).x
    return np.cumsum(figures[3:]), figures[:3]


def error_row(name, calls):
    estimate, truth = columns(calls, "estimate", "pesq")
    error = estimate - truth
    cells = [
        f"{np.sqrt(np.mean(error**2)):.2f}",
        f"{error.mean():+.2f}",
        f"{np.quantile(abs(error), 0.95):.2f}",
        f"{abs(error).max():.2f}",
    ]
    return f"| {name} | {len(calls)} | {' | '.join(cells)} |"


def main(folder, codecs):
    folder.mkdir(parents=True, exist_ok=True)
    calls = [call for call in plan_calls(folder) if call["codec"] in codecs]
    make_calls(calls, folder)
    with ProcessPoolExecutor() as pool:
        for call, result in zip(calls, pool.map(score, calls, chunksize=16)):
            call["pesq"] = result
    (folder / "scored.json").write_text(json.dumps(calls))

    fitted = [call for call in calls if call["is_fitted"]]
    judged = [call for call in calls if not call["is_fitted"]]
    families = [["amr-wb"], ["amr"], ["g722"], ["pcma", "pcmu"], ["opus"]]
    families = [family for family in families if set(family) & set(codecs)]
    print(f"\nFitted to {len(fitted)} calls: scores; halving loss, steepness, burst exponent")
    for family in families:
        scores, figures = fit([call for call in fitted if call["codec"] in family])
        print(f"{'/'.join(family):10}", scores.round(2).tolist(), figures.round(3).tolist())
    print("\n| Other voices | Calls | RMS error | Mean error | 95% within | Worst |\n|---|---|---|---|---|---|")
    for family in families:
        print(error_row("/".join(family), [call for call in judged if call["codec"] in family]))
    for name, above, most in LOSS_CLASSES:
        print(error_row(f"Loss: {name}", [call for call in judged if above < call["loss"] <= most]))
    print(error_row("All", judged))
    print(f"\nCorrelation {np.corrcoef(*columns(judged, 'estimate', 'pesq'))[0, 1]:.2f}")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve(), sys.argv[2:] or CODECS)
