"""The ``phasor`` resolver: lines and impedances from voltage and current phasors."""
