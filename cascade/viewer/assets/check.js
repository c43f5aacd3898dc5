// Plays the word, the phone or the spectrogram that is clicked.
// An <audio> element cannot stop exactly at a boundary, so its sound is decoded and played here.

const player = { context: null, source: null };

async function play(element) {
  const audio = element.closest("figure").querySelector("audio");
  if (!audio) return;
  player.context ??= new AudioContext();
  const bytes = Uint8Array.from(atob(audio.src.split(",")[1]), (letter) => letter.charCodeAt(0));
  const buffer = await player.context.decodeAudioData(bytes.buffer);
  const seconds = (percent) => (parseFloat(percent) / 100) * buffer.duration;
  silence();
  const source = new AudioBufferSourceNode(player.context, { buffer });
  source.connect(player.context.destination);
  source.onended = () => element.classList.remove("playing");
  source.start(0, seconds(element.style.left || 0), seconds(element.style.width || 100));
  element.classList.add("playing");
  player.source = source;
}

function silence(except) {
  player.source?.stop();
  for (const audio of document.querySelectorAll("audio")) {
    if (audio !== except && !audio.paused) audio.pause();
  }
}

document.addEventListener("click", (event) => {
  const element = event.target.closest(".tier button, .sound");
  if (element) play(element);
});
document.addEventListener("play", (event) => silence(event.target), true);
