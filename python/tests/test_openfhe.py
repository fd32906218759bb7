"""Stock OpenFHE and ferrofhe in one process, trading bytes."""

import numpy as np
import openfhe

import ferrofhe as fhe


def test_openfhe_reads_what_ferrofhe_computes_on_its_bytes():
    parameters = openfhe.CCParamsCKKSRNS()
    parameters.SetMultiplicativeDepth(2)
    parameters.SetBatchSize(4)
    cc = openfhe.GenCryptoContext(parameters)
    for feature in (openfhe.PKE, openfhe.KEYSWITCH, openfhe.LEVELEDSHE):
        cc.Enable(feature)
    pair = cc.KeyGen()
    cc.EvalMultKeyGen(pair.secretKey)
    values = np.array([1990.0, 2026.0, 3.5, -8.0])
    theirs = cc.Encrypt(pair.publicKey, cc.MakeCKKSPackedPlaintext(values.tolist()))

    context = fhe.Context.from_bytes(openfhe.Serialize(cc, openfhe.BINARY))
    keys = fhe.EvalKeys.from_bytes(context, openfhe.SerializeEvalMultKeyString(openfhe.BINARY))
    x = fhe.Evaluator(context, keys, "cpu").load(openfhe.Serialize(theirs, openfhe.BINARY))

    z = openfhe.DeserializeCiphertextString(bytes(x * x + 1), openfhe.BINARY)
    got = cc.Decrypt(pair.secretKey, z).GetRealPackedValue()
    assert np.all(np.abs(got - (values**2 + 1)) < 1e-3)
