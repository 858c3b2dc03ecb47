"""The bearer token, for Flight and HTTP alike."""

import hmac

REFUSAL = "This server needs its token: send the header `authorization: Bearer TOKEN`."


def is_authorized(header: str, token: str | None) -> bool:
    scheme, _, offered = header.partition(" ")
    return token is None or (
        scheme.lower() == "bearer" and hmac.compare_digest(offered.strip().encode(), token.encode())
    )
