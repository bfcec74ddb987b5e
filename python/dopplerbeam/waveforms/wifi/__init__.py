"""802.11a, g and p: the OFDM PHY. Clauses are those of IEEE Std 802.11-2016."""
