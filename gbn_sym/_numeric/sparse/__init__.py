"""Conditioning without the dense K."""
