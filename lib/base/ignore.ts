/** Does nothing. It is the handler for an event or a rejection that is reported some other way. */
export const ignore = (): void => {}
