"""Setting up multichannel radios, through UHD and through SoapySDR, so that their channels are coherent."""
