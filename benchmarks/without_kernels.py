"""What other devices and ONNX get: torch's own ops, counted, and timed on the CPU beside peers."""

import functools
import warnings

import onnxruntime
import ptwt
import pytorch_wavelets
import torch
from torch.fx.experimental.proxy_tensor import make_fx

import torchdwt
from torchdwt import nn
from torchdwt.bench import report, script
from torchdwt.bench.stopwatch import race
from torchdwt.engine.dispatch import library

IMAGES, SIGNALS, FEATURES = (8, 3, 256, 256), (16, 2, 65536), (8, 32, 64, 64)


def round_trip(package, wavelet, x):
    down, up = [getattr(package, f + "2" * (x.ndim == 4)) for f in ("wavedec", "waverec")]
    return up(down(x, wavelet, mode="symmetric", level=3), wavelet)


COUNTED = {
    "wavedec2 and waverec2, db4": functools.partial(round_trip, torchdwt, "db4"),
    "DWT2d, haar": nn.DWT2d("haar"),
    "swt2, db2": lambda x: torchdwt.swt2(x, "db2", 3),
    "wpt, sym5": lambda x: torchdwt.wpt(x, "sym5", 3, (-2, -1)),
    "lwt, cdf97": lambda x: torchdwt.lwt(x, "cdf97", 3, (-2, -1)),
    "dtcwt": lambda x: torchdwt.dtcwt(x, 3),
}


def count_ops(call):
    """Those of a traced graph that write as much as a band of the third level, or more."""
    graph = make_fx(lambda x: call(x))(torch.randn(8, 3, 128, 128)).graph
    writers = [node for node in graph.nodes if not getattr(node.target, "is_view", True)]
    writers = [node for node in writers if node.target != torch.ops.aten._unsafe_view.default]
    return sum(node.meta["val"].numel() >= 8 * 3 * 16 * 16 for node in writers)


def by_pytorch_wavelets(wavelet, planar):
    kinds = ("DWTForward", "DWTInverse") if planar else ("DWT1DForward", "DWT1DInverse")
    down, up = (getattr(pytorch_wavelets, kind) for kind in kinds)
    return torch.nn.Sequential(down(3, wavelet, "symmetric"), up(wavelet, "symmetric"))


def eager(shape, wavelet, backward, seconds):
    x, gradient = torch.randn(shape, requires_grad=backward), torch.randn(shape)
    trips = {
        "torchdwt": functools.partial(round_trip, torchdwt, wavelet),
        "ptwt": functools.partial(round_trip, ptwt, wavelet),
        "pytorch_wavelets": by_pytorch_wavelets(wavelet, x.ndim == 4),
    }

    def run(trip):
        return torch.autograd.grad(trip(x), x, gradient) if backward else trip(x)

    for trip in trips.values():
        torch.testing.assert_close(trip(x), x, rtol=0, atol=1e-4)
    calls = {name: functools.partial(run, trip) for name, trip in trips.items()}
    title = f"{wavelet} round trip{' and backward' * backward}, {shape}, {x.nbytes >> 20} MiB"
    return report.Result(title, x.numel(), race(calls, seconds))


class Model(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.function = function

    def forward(self, x):
        return self.function(x)


def exported(function, x):
    program = torch.onnx.export(Model(function).eval(), (x,), verbose=False)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    session = onnxruntime.InferenceSession(program.model_proto.SerializeToString(), options)
    call = functools.partial(session.run, None, {"x": x.numpy()})
    torch.testing.assert_close(torch.from_numpy(call()[0]), function(x), rtol=0, atol=1e-4)
    return call


def in_onnxruntime(title, shape, functions, seconds):
    x = torch.randn(shape)
    calls = {name: exported(function, x) for name, function in functions.items()}
    return report.Result(f"onnxruntime: {title}, {shape}", x.numel(), race(calls, seconds))


def results(seconds):
    for shape in (SIGNALS, IMAGES):
        for wavelet in ("haar", "db4"):
            yield from (eager(shape, wavelet, backward, seconds) for backward in (False, True))
    channels = FEATURES[1]
    layers = {
        "conv2d": torch.nn.Conv2d(channels, 4 * channels, 2, 2, groups=channels, bias=False),
        "torchdwt channel_major": nn.DWT2d(layout="channel_major"),
        "torchdwt band_major": nn.DWT2d(),
    }
    yield in_onnxruntime("the Haar layer", FEATURES, layers, seconds)
    trips = {p.__name__: functools.partial(round_trip, p, "db4") for p in (ptwt, torchdwt)}
    yield in_onnxruntime("db4 round trip", IMAGES, trips, seconds)


def main() -> None:
    options = script.options(__doc__, threads=1)
    warnings.simplefilter("ignore", FutureWarning)  # the exporter's own
    with library.without_kernels():
        for name, call in COUNTED.items():
            print(f"{count_ops(call):4} ops: {name}")
        report.publish(results(options.seconds), options.out, "without_kernels")


if __name__ == "__main__":
    main()
