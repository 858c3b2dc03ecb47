// Builds elements. Text is only ever added as text, so a name cannot become markup.

export const find = (selector) => document.querySelector(selector);

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") element.onclick = value;
    else element.setAttribute(name, value);
  }
  element.append(...children.flat().filter(Boolean));
  return element;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

/** Replaces only the children that differ, so that an update does not take the focus or swallow a click. */
export function show(parent, ...children) {
  const wanted = children.flat().filter(Boolean);
  wanted.forEach((child, k) => {
    const present = parent.children[k];
    if (!present) parent.append(child);
    else if (!present.isEqualNode(child)) present.replaceWith(child);
  });
  while (parent.children.length > wanted.length) parent.lastElementChild.remove();
}

/** Labelled values for a <dl>. Those that are unknown are left out. */
export const figures = (values) =>
  Object.entries(values)
    .filter(([, value]) => value != null)
    .map(([term, value]) => html("div", {}, html("dt", {}, term), html("dd", {}, value)));

/** A line of a list that can be clicked, with a remark at its right end. */
export const row = (content, remark, onclick) =>
  html("li", {}, html("button", { onclick }, content, html("span", {}, remark)));
