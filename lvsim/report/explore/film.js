// Plays a film. Each frame is asked for when the last has come, so none pile up.
"use strict";

const FRAME_MS = 70, MOST_FRAMES = 150, END_MS = 1500;

class Player {
  constructor(ask) {
    Object.assign(this, {ask, count: 0, isAsking: false, chart: new Chart(byId("film"))});
    this.play(!matchMedia("(prefers-reduced-motion: reduce)").matches);
    byId("play").onclick = () => this.play(!this.isPlaying);
    byId("moment").oninput = () => this.play(false);
  }

  load(film) {
    byId("player").hidden = !film;
    this.count = film?.count ?? 0;
    byId("moment").max = Math.max(0, this.count - 1);
    if (this.isPlaying && !this.isLoaded) byId("moment").value = 0;
    this.isLoaded = true;
    this.fetch();
  }

  outdate(atOnce) {
    clearTimeout(this.timer);
    Object.assign(this, {count: 0, isAsking: false, isLoaded: false});
    byId("clock").value = "";
    this.chart.outdate(atOnce);
  }

  play(isPlaying) {
    this.isPlaying = isPlaying;
    byId("play").textContent = isPlaying ? "Pause" : "Play";
    this.fetch();
  }

  fetch() {
    clearTimeout(this.timer);
    if (this.isAsking || !this.count) return;
    [this.isAsking, this.asked] = [true, performance.now()];
    this.ask(Number(byId("moment").value));
  }

  show(frame) {
    this.isAsking = false;
    if (!frame || !this.count) return;
    this.chart.draw(frame);
    byId("clock").value = byId("moment").ariaValueText = frame.time;
    if (frame.number !== Number(byId("moment").value)) return this.fetch();
    if (!this.isPlaying) return;
    const isLast = frame.number === this.count - 1, spent = performance.now() - this.asked;
    const pause = isLast ? END_MS : FRAME_MS * Math.min(4, Math.max(1, 60 / this.count));
    this.timer = setTimeout(() => requestAnimationFrame(() => { // which waits in a hidden tab
      if (!this.isPlaying) return;
      byId("moment").value = isLast ? 0 : frame.number + Math.ceil(this.count / MOST_FRAMES);
      this.fetch();
    }), Math.max(pause - spent, spent / 2));
  }
}
