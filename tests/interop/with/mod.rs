//! What each peer shows of amrd.

mod baresip;
mod gstreamer;
mod rtpengine;
mod sound_devices;
mod tshark;
