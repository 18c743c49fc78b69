# Each target first installs the Debian packages that it needs.

BUILD_PACKAGES := gcc clang libc6-dev pkg-config libasound2-dev libopus-dev
TEST_PACKAGES := iproute2 openssl sox tshark
SPEECH_PACKAGES := $(foreach language,en fr it ru,asterisk-core-sounds-$(language)-g722)
PEER_PACKAGES := kamailio sip-tester baresip-core rtpengine-daemon libavcodec-extra ffmpeg tshark \
	gstreamer1.0-tools gstreamer1.0-plugins-base gstreamer1.0-plugins-good \
	gstreamer1.0-plugins-bad gstreamer1.0-plugins-ugly \
	pulseaudio pulseaudio-utils libasound2-plugins \
	kamailio-tls-modules openssl linphone-cli iproute2 util-linux chromium systemd \
	kamailio-websocket-modules redis-server keepalived curl firefox-esr ethtool nftables socat sox multimon-ng $(SPEECH_PACKAGES)
CODEC_BENCH_PACKAGES := libopencore-amrnb-dev libopencore-amrwb-dev libvo-amrwbenc-dev \
	libavcodec-dev pocketsphinx-testdata ffmpeg

# The tests that are run again on each of the codec's slower paths.
CODEC_TESTS := vectors:: kernel:: digests:: homing:: any_input::
SLOWER_PATHS := $(if $(filter x86_64,$(shell uname -m)),sse) portable

# Many tests make calls in real time. A process that waits a quarter of a second for the CPU leaves a
# gap in the speech, so where we may, the tests go before the machine's other work.
ifeq ($(shell nice -n -10 true 2>&1),)
FIRST := --config 'target."cfg(unix)".runner="nice -n -10"'
endif

.PHONY: demo test test-aarch64 interop flows lint bench bench-aarch64 bench-audio calibrate fuzz soak deb clip toolchain

# A call between two endpoints on loopback.
demo: toolchain
	cargo run --locked -- demo

test: toolchain
	@.ci/install $(TEST_PACKAGES)
	cargo test $(FIRST) --locked --workspace
	for path in $(SLOWER_PATHS); do \
		AMRD_SIMD=$$path cargo test --locked --workspace --tests -- $(CODEC_TESTS) || exit; \
	done

# From x86-64: the codec's tests under QEMU, and a check that amrd compiles.
test-aarch64: toolchain
	.ci/aarch64 cargo test --locked -p amr-codec --lib --test codec \
		--config profile.dev.package.test-support.opt-level=0
	.ci/aarch64 cargo check --locked --bin amrd

# Calls with programs that others wrote. They run in real time, so only two at once.
interop: toolchain target/jssip/jssip.js
	@.ci/install $(PEER_PACKAGES)
	cargo test $(FIRST) --locked --test interop -- --test-threads=2
	cargo test --locked --workspace --bin amrd -- --ignored detector::recordings

# The SIP stack that makes a browser a phone, as one script.
target/jssip/jssip.js:
	@command -v npm >/dev/null || .ci/install npm
	npm install --silent --prefix $(@D) jssip@3.13.8 esbuild@0.25.0
	cd $(@D) && echo 'window.JsSIP = require("jssip")' | npx esbuild --bundle --outfile=$(@F)

# The same call flows through amrd and through rtpengine, with real packets.
flows: toolchain
	@.ci/install iproute2 rtpengine-daemon libavcodec-extra
	cargo test --locked --test interop call_flows -- --ignored --nocapture

# --all-targets leaves out a test that has `test = false`, so those are named.
lint: toolchain
	cargo fmt --all --check
	cargo clippy --locked --workspace --all-targets -- -D warnings
	cargo clippy --locked --test interop --test soak -- -D warnings
	cargo clippy --locked --no-default-features --all-targets -- -D warnings
	cargo check --locked --workspace
	cargo check --locked --no-default-features

bench: toolchain
	@.ci/install $(CODEC_BENCH_PACKAGES)
	@.ci/install rtpengine-daemon libavcodec-extra tshark kamailio sip-tester iproute2
	@.ci/install redis-server keepalived curl
	cargo bench --locked --workspace --no-fail-fast --bench '*'
	$(if $(filter sse,$(SLOWER_PATHS)),AMRD_SIMD=sse cargo bench --locked --workspace --bench codec)

# The codec's instructions a frame, counted by QEMU.
bench-aarch64: toolchain
	@.ci/install sox pocketsphinx-testdata
	.ci/aarch64 codec/benches/aarch64/run

# Delay and echo, on virtual devices. It takes nine minutes; RUNS=1 takes two.
bench-audio: toolchain
	@.ci/install pulseaudio pulseaudio-utils libasound2-plugins baresip-core
	cargo test --locked --test interop sound_figures -- --ignored --nocapture --test-threads=1

# Fits the MOS estimate to PESQ, and measures its error. It takes five minutes; CODECS="opus" picks some.
calibrate: toolchain
	@.ci/install ffmpeg python3-venv python3-dev codec2-examples pocketsphinx-testdata $(SPEECH_PACKAGES)
	python3 -m venv target/calibration/venv
	target/calibration/venv/bin/pip install --quiet pesq==0.0.4 numpy scipy
	target/calibration/venv/bin/python benches/quality/calibrate.py target/calibration $(CODECS)

# Each reader for five minutes. TARGETS="sdp ng" picks some.
fuzz: toolchain
	@.ci/install g++
	.ci/fuzz $(TARGETS)

soak: toolchain
	@.ci/install sip-tester
	cargo test --locked --release --test soak

# A Debian package, in target/deb.
deb: toolchain
	@.ci/install binutils dpkg-dev
	cargo build --locked --release -p amrd -p amrcodec
	systemd/deb/build $(or $(CARGO_TARGET_DIR),target)/release/amrd

# Makes the demo's speech again.
clip:
	@.ci/install espeak-ng sox
	espeak-ng -m -v en-us -s 160 --stdout \
		'Hello, this is a mobile voice call. <break time="1200ms"/> In a pause, almost nothing is sent.' \
		| sox -R -D -t wav - -r 16000 -b 16 -c 1 src/audio/demo.wav gain -3

toolchain:
	@command -v cargo >/dev/null || { \
		echo "cargo is missing. Install Rust 1.95 or later from https://rustup.rs; Debian's rustc package is too old." >&2; \
		exit 1; }
	@.ci/install $(BUILD_PACKAGES)
