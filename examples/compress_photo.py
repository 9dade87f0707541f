"""Reduce a photo to 128 colours: python compress_photo.py [OUTPUT.png [PHOTO]]"""

import sys

import numpy as np
from PIL import Image
from sklearn.datasets import load_sample_image

import fastmix as fm

output = sys.argv[1] if len(sys.argv) > 1 else "compressed.png"
photo = (
    np.asarray(Image.open(sys.argv[2]).convert("RGB"))
    if len(sys.argv) > 2
    else load_sample_image("china.jpg")
)

result = fm.quantize(photo, 128, rng=0)
picture = Image.fromarray(result.indices.astype(np.uint8))
picture.putpalette(result.palette.tobytes())
picture.save(output)

error = np.sqrt(((result.image - photo.astype(float)) ** 2).mean())
print(f"{len(result.palette)} colours, 7 bits a pixel for 24; root-mean-square error {error:.2f} of 255")
