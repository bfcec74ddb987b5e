"""What a receiver is told: the array, the frame format and the link that names them."""
