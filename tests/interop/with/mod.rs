//! What each peer shows of amrd.

mod baresip;
mod frame_files;
mod gstreamer;
mod ng_options;
mod relaying;
mod rtpengine;
mod sound_devices;
mod tshark;
