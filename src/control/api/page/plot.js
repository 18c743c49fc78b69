// A plot of the last minute, with a line for each direction.

const POINTS = 60;
const MARGIN = { left: 26, vertical: 8 };

export class Plot {
  #points = [];

  // The scale runs from 0 to `top`, and doubles until the values fit.
  constructor(figure, top) {
    this.canvas = figure.querySelector("canvas");
    this.latest = figure.querySelector("b");
    this.top = top;
  }

  // A value of null leaves a gap.
  add(received, sent = null) {
    this.#points = [...this.#points, { received, sent }].slice(-POINTS);
    this.latest.textContent = received === null ? "–" : +received.toFixed(2);
    this.#draw();
  }

  #draw() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const pen = this.canvas.getContext("2d");
    const style = getComputedStyle(this.canvas);
    pen.scale(devicePixelRatio, devicePixelRatio);

    let top = this.top;
    while (this.#points.some(({ received, sent }) => Math.max(received, sent) > top)) top *= 2;
    const x = (index) => width - 2 - ((this.#points.length - 1 - index) * (width - MARGIN.left)) / POINTS;
    const y = (value) => height - MARGIN.vertical - (value / top) * (height - 2 * MARGIN.vertical);

    Object.assign(pen, { fillStyle: style.color, font: "11px system-ui", textBaseline: "middle" });
    for (const value of [0, top / 2, top]) {
      pen.globalAlpha = 1;
      pen.fillText(value, 0, y(value));
      pen.globalAlpha = 0.25;
      pen.fillRect(MARGIN.left, y(value), width, 1);
    }

    Object.assign(pen, { globalAlpha: 1, lineWidth: 2, lineJoin: "round" });
    for (const [way, dashes] of [["received", []], ["sent", [5, 3]]]) {
      pen.strokeStyle = style.getPropertyValue(`--${way}`);
      pen.setLineDash(dashes);
      pen.beginPath();
      this.#points.forEach((point, index) => {
        if (point[way] === null) return;
        const follows = index > 0 && this.#points[index - 1][way] !== null;
        pen[follows ? "lineTo" : "moveTo"](x(index), y(point[way]));
      });
      pen.stroke();
    }
  }
}
