"""A wavelet's functions and frequency response as a figure."""

from typing import TYPE_CHECKING

import numpy as np

from torchdwt.wavelets import Wavelet

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def wavelet_figure(wavelet: Wavelet) -> Figure:
    from matplotlib.figure import Figure

    *functions, x = wavelet.wavefun(8)
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    figure.suptitle(wavelet.name)
    panels = figure.subplots(1, 3)
    sides = ["analysis", "synthesis"] if len(functions) == 4 else ["analysis and synthesis"]
    frequency = np.fft.rfftfreq(1024)
    for k, side in enumerate(sides):
        for panel, values in zip(panels, functions[2 * k : 2 * k + 2]):
            panel.plot(x.numpy(), values.numpy(), color=f"C{k}", linewidth=1.2, label=side)
        for taps, style, band in zip(wavelet.filter_bank[2 * k :], ("-", "--"), ("low", "high")):
            gain, label = abs(np.fft.rfft(taps, 1024)), f"{band}-pass"
            panels[2].plot(frequency, gain, style, color=f"C{k}", label=None if k else label)
    panels[0].set(title="scaling function φ", xlabel="x")
    panels[1].set(title="wavelet function ψ", xlabel="x")
    panels[2].set(title="frequency response", xlabel="cycles per sample", ylabel="gain")
    panels[0].legend()
    panels[2].legend()
    for panel in panels:
        panel.grid(alpha=0.3)
    return figure
