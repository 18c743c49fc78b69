// The playhead follows the audio, and a click on the chart plays from there.
for (const section of document.querySelectorAll("section")) {
  const chart = section.querySelector("svg");
  const audio = section.querySelector("audio");
  const { left, width, seconds } = chart.dataset;
  const follow = () => {
    const x = (width * audio.currentTime) / seconds;
    chart.querySelector(".playhead").setAttribute("transform", `translate(${x})`);
    if (!audio.paused) requestAnimationFrame(follow);
  };
  audio.onplay = audio.onseeked = follow;
  chart.onclick = (click) => {
    const point = new DOMPoint(click.clientX, click.clientY);
    const { x } = point.matrixTransform(chart.getScreenCTM().inverse());
    audio.currentTime = Math.max(0, (seconds * (x - left)) / width);
    audio.play();
  };
}
