import products from '../../../products.json';

export const load = ({ params: { page } }) => ({ page, pages: Object.keys(products), ...products[page] });
