/** The three forms of RFC 9110, 5.6.7. Date.parse alone would find a date in almost any text. */
const HTTP_DATE =
  /^\w{3,9}, \d\d[ -]\w{3}[ -](\d\d){1,2} \d\d:\d\d:\d\d GMT$|^\w{3} \w{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/;

/** Seconds since 1970, or NaN for what is not an HTTP date. */
export function secondsOfDate(date = ''): number {
  return HTTP_DATE.test(date) ? Date.parse(date.endsWith('GMT') ? date : `${date} GMT`) / 1000 : NaN;
}
