"""A second calculation of MSA's keys and their names, from the clauses of D1.07 alone.

Each line of standard input is one case, as NAME=HEX pairs. Each line of standard output holds
that case's keys in the same form. The labels are the draft's hexadecimal strings, where it has them.
"""

import hashlib
import hmac
import sys

Values = dict[str, bytes]

MKD_KEY_DERIVATION = bytes.fromhex("4D4B44204B65792044657269766174696F6E")
MKD_KEY_NAME = bytes.fromhex("4D4B44204B6579204E616D65")
MA_KEY_DERIVATION = bytes.fromhex("4D41204B65792044657269766174696F6E")
MA_KEY_NAME = bytes.fromhex("4D41204B6579204E616D65")
PTK_DERIVATION = bytes.fromhex("4D6573682050544B204B65792064657269766174696F6E")
PTK_NAME = bytes.fromhex("4D6573682050544B204E616D65")
DISTRIBUTION_KEY = bytes.fromhex("4D657368204B657920446973747269627574696F6E204B6579")
MKDK_NAME = bytes.fromhex("4D4B444B204E616D65")
PTK_KD_KEY = bytes.fromhex("4D6573682050544B2D4B44204B6579")
MPTK_KD_NAME = bytes.fromhex("4D50544B2D4B44204E616D65")


def part(string: bytes, first_bit: int, bits: int) -> bytes:
    """L of 802.11-2007 8.5.1."""
    return string[first_bit // 8 : (first_bit + bits) // 8]


def kdf(bits: int, key: bytes, label: bytes, context: bytes) -> bytes:
    """8.8.3. By 7.1.1, integers start with their least significant octet."""
    result = b""
    for i in range(1, (bits + 255) // 256 + 1):
        text = i.to_bytes(2, "little") + label + b"\0" + context
        result += hmac.digest(key, text + bits.to_bytes(2, "little"), "sha256")
    return part(result, 0, bits)


def prf(bits: int, key: bytes, label: bytes, data: bytes) -> bytes:
    """802.11-2007 8.5.1.1."""
    result = b""
    for i in range((bits + 159) // 160):
        result += hmac.digest(key, label + b"\0" + data + bytes([i]), "sha1")
    return part(result, 0, bits)


def name(text: bytes) -> bytes:
    """Truncate-128 of SHA-256."""
    return part(hashlib.sha256(text).digest(), 0, 128)


def first_level(case: Values) -> Values:
    """8.8.4 and 8.8.7. The supplicant is the station that later becomes an MA."""
    xx_key = part(case["msk"], 256, 256)
    context = b"".join(bytes([len(case[it])]) + case[it] for it in ("mesh_id", "nas_id"))
    context += case["mkdd_id"] + case["spa"] + case["hierarchy_nonce"]
    return {
        "pmk_mkd": kdf(256, xx_key, MKD_KEY_DERIVATION, context),
        "pmk_mkd_name": name(MKD_KEY_NAME + context),
        "mkdk": kdf(256, xx_key, DISTRIBUTION_KEY, context),
        "mkdk_name": name(MKDK_NAME + context),
    }


def pmk_ma(known: Values) -> Values:
    """8.8.5."""
    context = known["pmk_mkd_name"] + known["ma_id"] + known["spa"]
    return {
        "pmk_ma": kdf(256, known["pmk_mkd"], MA_KEY_DERIVATION, context),
        "pmk_ma_name": name(MA_KEY_NAME + context),
    }


def ptk(known: Values) -> Values:
    """8.8.6, for CCMP."""
    link = known["snonce"] + known["anonce"] + known["ma_id"] + known["spa"]
    key = kdf(384, known["pmk_ma"], PTK_DERIVATION, link + known["pmk_ma_name"])
    return {
        "kck": part(key, 0, 128),
        "kek": part(key, 128, 128),
        "tk": part(key, 256, 128),
        "ptk_name": name(PTK_NAME + known["pmk_ma_name"] + link),
    }


def mptk_kd(known: Values) -> Values:
    """8.8.8, with the supplicant as the MA."""
    context = known["ma_nonce"] + known["mkd_nonce"] + known["spa"] + known["mkd_id"]
    key = kdf(256, known["mkdk"], PTK_KD_KEY, context)
    key_name = name(known["mkdk_name"] + MPTK_KD_NAME + context)
    return {
        "mkck_kd": part(key, 0, 128),
        "mkek_kd": part(key, 128, 128),
        "mptk_kd_name": key_name,
        "mptk_kd_short_name": part(key_name, 0, 32),
    }


def abbreviated(known: Values) -> Values:
    """11A.4.3.6. An address counts from its first octet, and a nonce, by 7.1.1, from its last."""
    addresses = sorted([known["spa"], known["ma_id"]], key=lambda it: int.from_bytes(it, "big"))
    nonces = [known["local_nonce"], known["peer_nonce"]]
    nonces.sort(key=lambda it: int.from_bytes(it, "little"))
    link = known["akm"] + b"".join(addresses)
    static = prf(256, known["pmk_ma"], b"AKCK AKEK Derivation", bytes(512 // 8) + link)
    instance = b"".join(nonces) + link
    return {
        "akck": part(static, 0, 128),
        "akek": part(static, 128, 128),
        "abbreviated_tk": prf(128, known["pmk_ma"], b"Temporal Key Derivation", instance),
        "abbreviated_tk_name": prf(128, known["pmk_ma_name"], b"TK Name", instance),
    }


def main() -> None:
    for line in sys.stdin:
        pairs = (pair.split("=") for pair in line.split())
        case = {key: bytes.fromhex(value) for key, value in pairs}
        keys: Values = {}
        for step in (first_level, pmk_ma, ptk, mptk_kd, abbreviated):
            keys |= step(case | keys)
        print(*(f"{key}={value.hex()}" for key, value in keys.items()))


if __name__ == "__main__":
    main()
