// morph makes the children of one node like those of another. It keeps every
// node that it can, and with it the focus, a selection and a running transition.
export function morph(present, wanted) {
  const before = [...present.childNodes];
  const after = [...wanted.childNodes];
  after.forEach((next, i) => {
    const node = before[i];
    if (!node) {
      present.append(next);
    } else if (node.nodeName !== next.nodeName || node.id !== next.id) {
      // An id names one thing, so a button never comes to stand for another node.
      node.replaceWith(next);
    } else if (node.nodeType === Node.ELEMENT_NODE) {
      copyAttributes(node, next);
      morph(node, next);
    } else if (node.data !== next.data) {
      node.data = next.data;
    }
  });
  before.slice(after.length).forEach((node) => node.remove());
}

function copyAttributes(element, from) {
  if (element.type === "range") return; // a slider is set by the page
  for (const name of element.getAttributeNames()) {
    if (!from.hasAttribute(name)) element.removeAttribute(name);
  }
  for (const { name, value } of from.attributes) {
    if (element.getAttribute(name) !== value) element.setAttribute(name, value);
  }
}
