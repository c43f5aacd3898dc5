// Plays stretches of the audio, under a moving line.

const player = { context: null, buffer: null, source: null };

function stopPlaying() {
  player.source?.stop();
  player.source = null;
  byId("playhead").hidden = true;
  byId("play").textContent = "Play";
}

function play(from, to) {
  stopPlaying();
  if (!player.context) {
    // Browsers allow sound only after a click or a key, so this cannot be done on loading.
    const { samples, rate } = data.audio;
    player.context = new AudioContext();
    player.buffer = player.context.createBuffer(1, samples.length, rate);
    player.buffer.copyToChannel(Float32Array.from(samples, (sample) => sample / 32768), 0);
  }
  const source = new AudioBufferSourceNode(player.context, { buffer: player.buffer });
  const began = player.context.currentTime;
  source.connect(player.context.destination);
  source.onended = () => source === player.source && stopPlaying();
  source.start(0, from, Math.max(to - from, 0));
  player.source = source;
  byId("play").textContent = "Stop";

  (function follow() {
    if (source !== player.source || !data.timed) return;
    const time = from + player.context.currentTime - began;
    byId("playhead").hidden = time < state.from || time > state.to;
    byId("playhead").style.left = `${xOf(time)}px`;
    requestAnimationFrame(follow);
  })();
}

function togglePlaying() {
  if (player.source) stopPlaying();
  else if (data.timed) play(state.from, state.to);
  else play(0, data.audio.seconds);
}
