"""Work that spans runs or needs none: closed forms, sweeps, fits and the paper's figures."""
