"""Linear operators on images: blur, wavelets, mask, and the transfer between grids."""
