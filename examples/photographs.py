"""The photographs that scikit-image ships, in grey from 0 to 1. The examples train on some, and
measure on the others.
"""

import skimage.color
import skimage.data
import skimage.util
import torch

TRAINING = ("astronaut", "coffee", "rocket", "brick", "grass", "moon", "gravel")
HELD_OUT = ("camera", "chelsea", "coins")


def load(name):
    """(1, 1, height, width)"""
    pixels = skimage.util.img_as_float32(getattr(skimage.data, name)())
    grey = skimage.color.rgb2gray(pixels) if pixels.ndim == 3 else pixels
    return torch.from_numpy(grey)[None, None]


def random_patches(images, count, side):
    """(count, 1, side, side)"""
    patches = []
    for index in torch.randint(len(images), (count,)):
        top, left = (torch.randint(n - side, ()) for n in images[index].shape[2:])
        patches.append(images[index][..., top : top + side, left : left + side])
    return torch.cat(patches)


def psnr(result, clean):
    return -10 * (result - clean).square().mean().log10().item()
