"""Long filters by the fast Fourier transform, for the continuous transform."""
