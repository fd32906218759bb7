//! OpenFHE's files. No other module knows their layout.
