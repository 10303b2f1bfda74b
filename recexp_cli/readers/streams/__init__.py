"""Read paths and pipes as bytes or lines, with decompression and text decoding."""
