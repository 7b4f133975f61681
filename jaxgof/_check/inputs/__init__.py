"""Users' data and laws, checked and made uniform."""
