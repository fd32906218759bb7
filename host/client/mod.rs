//! Key generation, encryption and decryption.
