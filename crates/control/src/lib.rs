//! The ICR filter, NMPC tracking and the safety stop.
