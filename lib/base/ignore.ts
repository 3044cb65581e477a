/** Does nothing: the handler of what needs none. */
export const ignore = (): void => {}
