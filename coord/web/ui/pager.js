// The Previous and Next of a listing.

import { render } from "./dom.js";
import { number } from "./format.js";

export class Pager {
  #nav;
  #onTurn;
  // The name after which each page up to this one starts.
  #starts = [""];
  #next = "";

  /** @param {HTMLElement} nav with two buttons and a span @param {() => void} onTurn */
  constructor(nav, onTurn) {
    [this.#nav, this.#onTurn] = [nav, onTurn];
    nav.firstElementChild.onclick = () => this.back();
    nav.lastElementChild.onclick = () => this.#turnTo([...this.#starts, this.#next]);
  }

  /** @returns {string} */
  get after() {
    return this.#starts.at(-1);
  }

  rewind() {
    this.#turnTo([""]);
  }

  back() {
    this.#turnTo(this.#starts.slice(0, -1));
  }

  /** @param {string} next of the page that is shown */
  show(next) {
    this.#next = next;
    const [first, last] = [this.#starts.length === 1, !next];
    this.#nav.firstElementChild.disabled = first;
    this.#nav.lastElementChild.disabled = last;
    this.#nav.hidden = first && last;
    render(this.#nav.querySelector("span"), `Page ${number(this.#starts.length)}`);
  }

  /** @param {string[]} starts */
  #turnTo(starts) {
    this.#starts = starts;
    this.#nav.firstElementChild.disabled = this.#nav.lastElementChild.disabled = true;
    const card = this.#nav.parentElement;
    if (card.getBoundingClientRect().top < 0) card.scrollIntoView();
    this.#onTurn();
  }
}
