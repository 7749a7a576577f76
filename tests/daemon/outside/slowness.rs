//! Brokers that throttle, freeze or die.
