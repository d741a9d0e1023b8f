// Pans and zooms a picture by mouse, by touch and by keys.

const MOST = 2.5;
const FITTED_MOST = 1.35;
// Below this scale no text can be read, and leaving it out keeps a large picture quick.
const FAR = 0.3;
const KEYS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

export class Viewport {
  size = { width: 1, height: 1 };
  fitted = true;
  #pointers = new Map();
  #moved = 0;

  /** With `wheel`, the wheel zooms. Otherwise it scrolls the page, unless Ctrl is held. */
  constructor(picture, { wheel }) {
    this.picture = picture;
    const on = (type, handle, options) => picture.addEventListener(type, handle, options);
    on("pointerdown", (event) => {
      this.#pointers.set(event.pointerId, event);
      this.#moved = 0;
    });
    on("pointermove", (event) => this.#drag(event));
    for (const type of ["pointerup", "pointercancel", "pointerleave"])
      on(type, (event) => this.#pointers.delete(event.pointerId));
    on("dragstart", (event) => event.preventDefault());
    on("click", (event) => event.detail > 0 && this.#moved > 5 && event.preventDefault(), true);
    const roll = (event) => {
      if (!wheel && !event.ctrlKey) return;
      event.preventDefault();
      this.zoom(Math.exp(-event.deltaY / 400), event);
    };
    on("wheel", roll, { passive: false });
    on("keydown", (event) => {
      const factor = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 }[event.key];
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      if (factor) this.zoom(factor);
      else if (event.key in KEYS) this.#pan(...KEYS[event.key].map((way) => 80 * way));
      else return;
      event.preventDefault();
    });
    this.observer = new ResizeObserver(() => (this.fitted ? this.fit() : this.#show()));
    this.observer.observe(picture);
  }

  fit(size = this.size) {
    Object.assign(this, { size, fitted: true, x: size.width / 2, y: size.height / 2 });
    this.scale = this.#fitting();
    this.#show();
  }

  /** Bring a point to the middle, at a size that can be read. */
  centre({ x, y }) {
    if (this.fitted && this.scale >= 0.8) return;
    Object.assign(this, { x, y, fitted: false, scale: Math.max(this.scale, 1) });
    this.#show();
  }

  /** About the place of a pointer, or else the middle. */
  zoom(factor, pointer) {
    const scale = Math.min(MOST, this.scale * factor);
    if (scale <= this.#fitting()) return this.fit();
    if (pointer) {
      const { left, top, width, height } = this.picture.getBoundingClientRect();
      this.x += (pointer.clientX - left - width / 2) * (1 / this.scale - 1 / scale);
      this.y += (pointer.clientY - top - height / 2) * (1 / this.scale - 1 / scale);
    }
    Object.assign(this, { scale, fitted: false });
    this.#show();
  }

  #fitting() {
    const { clientWidth, clientHeight } = this.picture;
    return (
      Math.min(FITTED_MOST, clientWidth / this.size.width, clientHeight / this.size.height) || 1
    );
  }

  #drag(event) {
    const before = this.#pointers.get(event.pointerId);
    if (!before) return;
    const other = [...this.#pointers.values()].find((it) => it !== before);
    this.#pointers.set(event.pointerId, event);
    const apart = (a, b) => Math.hypot(a.clientX - b.clientX, a.clientY - b.clientY);
    this.#moved += apart(event, before);
    if (other) this.zoom(apart(event, other) / (apart(before, other) || 1), other);
    else if (this.#moved > 5)
      this.#pan(event.clientX - before.clientX, event.clientY - before.clientY);
  }

  #pan(right, down) {
    if (this.fitted) return;
    this.x = Math.min(this.size.width, Math.max(0, this.x - right / this.scale));
    this.y = Math.min(this.size.height, Math.max(0, this.y - down / this.scale));
    this.#show();
  }

  #show() {
    const { picture, scale, x, y } = this;
    const [width, height] = [picture.clientWidth / scale, picture.clientHeight / scale];
    if (!width) return;
    picture.setAttribute("viewBox", [x - width / 2, y - height / 2, width, height].join(" "));
    picture.classList.toggle("far", scale < FAR);
    picture.classList.toggle("zoomed", !this.fitted);
  }
}
