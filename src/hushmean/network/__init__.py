"""The real node: keys, roster, wire format, state machine, journal and TLS links."""
